# Builds the virtual radio into $(BUILD). Point SOAPY_SDR_PLUGIN_PATH at that folder.
BUILD ?= build
CXXFLAGS ?= -O2 -Wall -Wextra
SOAPY_CFLAGS := $(shell pkg-config --cflags SoapySDR 2>/dev/null)
SOAPY_LIBS := $(shell pkg-config --libs SoapySDR 2>/dev/null || echo -lSoapySDR)
SOURCES := $(wildcard *.cpp)

# One translation unit, because parsing the standard headers takes most of the time.
$(BUILD)/libvirtualSupport.so: $(SOURCES) $(wildcard *.hpp) Makefile
	mkdir -p "$(BUILD)"
	printf '#include "%s"\n' $(SOURCES) | $(CXX) -std=c++17 -fPIC -shared -pthread -I. \
		$(CXXFLAGS) $(SOAPY_CFLAGS) -x c++ - -o "$@" $(LDFLAGS) $(SOAPY_LIBS)

.PHONY: clean
clean:
	rm -f "$(BUILD)/libvirtualSupport.so"

LIBRARY := python/almanac/_native/libalmanac.so

.PHONY: lib
lib:
	go build -buildmode=c-shared -o $(LIBRARY) ./pyapi

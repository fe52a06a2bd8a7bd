// Remembers the machine code that the real NVRTC, at the path STANDIN_NVRTC, has made of a source and its options.
// The NVIDIA driver keeps such a cache too. Without one, compiling would take most of the tests' time.

#include <dlfcn.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iterator>
#include <string>

struct Program {
    void* real;
    std::string source, cubin;
};

template <class... T>
static int forward(const char* name, T... arguments) {
    static void* library = getenv("STANDIN_NVRTC") ? dlopen(getenv("STANDIN_NVRTC"), RTLD_NOW | RTLD_DEEPBIND) : nullptr;
    if (!library) fputs("CUDA stand-in: STANDIN_NVRTC names no library\n", stderr), abort();
    return reinterpret_cast<int (*)(T...)>(dlsym(library, name))(arguments...);
}

// Beside this library.
static std::string cache_file(const std::string& key) {
    Dl_info library;
    dladdr(reinterpret_cast<void*>(&cache_file), &library);
    std::string path = library.dli_fname;
    return path.substr(0, path.rfind('/') + 1) + std::to_string(std::hash<std::string>()(key)) + ".cubin";
}

extern "C" {

int nvrtcGetNumSupportedArchs(int* count) { return forward(__func__, count); }
int nvrtcGetSupportedArchs(int* known) { return forward(__func__, known); }
int nvrtcGetPTXSize(Program* program, size_t* size) { return forward(__func__, program->real, size); }
int nvrtcGetPTX(Program* program, char* text) { return forward(__func__, program->real, text); }
int nvrtcGetProgramLogSize(Program* program, size_t* size) { return forward(__func__, program->real, size); }
int nvrtcGetProgramLog(Program* program, char* text) { return forward(__func__, program->real, text); }
int nvrtcGetCUBINSize(Program* program, size_t* size) { return *size = program->cubin.size(), 0; }
int nvrtcGetCUBIN(Program* program, char* image) { return program->cubin.copy(image, program->cubin.size()), 0; }

int nvrtcCreateProgram(Program** program, const char* source, const char* name, int count, const char** headers,
                       const char** names) {
    *program = new Program{nullptr, source, ""};
    return forward(__func__, &(*program)->real, source, name, count, headers, names);
}

int nvrtcCompileProgram(Program* program, int count, const char** options) {
    std::string key = getenv("STANDIN_NVRTC") + program->source;
    for (int option = 0; option < count; option++) key += options[option];
    std::string path = cache_file(key);
    std::ifstream stored(path, std::ios::binary);
    program->cubin.assign(std::istreambuf_iterator<char>(stored), {});
    if (!program->cubin.empty()) return 0;

    size_t size = 0;
    if (int code = forward(__func__, program->real, count, options)) return code;
    if (int code = forward("nvrtcGetCUBINSize", program->real, &size); code || !size) return code;
    program->cubin.resize(size);
    if (int code = forward("nvrtcGetCUBIN", program->real, program->cubin.data())) return code;
    // Other tests may be reading.
    std::string unfinished = path + std::to_string(getpid());
    if (std::ofstream(unfinished, std::ios::binary) << program->cubin << std::flush) rename(unfinished.c_str(), path.c_str());
    return 0;
}

int nvrtcDestroyProgram(Program** program) {
    int code = forward(__func__, &(*program)->real);
    delete *program;
    return code;
}
}

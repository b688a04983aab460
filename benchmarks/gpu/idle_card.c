// The CUDA runtime, driver and libraries of a card that runs nothing. idle_card.py points CuPy at them.
//
// The host pays what it would pay with a real card, except inside these calls. Memory is address space that
// nobody touches. Pageable memory is copied, as a driver must copy it, and pinned memory is left to the card.

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { SUCCESS = 0, OUT_OF_MEMORY = 2, LIBRARY_OUT_OF_MEMORY = 3, DEVICE_UNAVAILABLE = 46 };
enum { UPLOAD = 1, DOWNLOAD = 2 };
enum { PAGE = 4096, MOST_PINNED = 256, STAGING_BYTES = 1 << 20, HANDLE_BYTES = 1 << 23 };

// `State` in idle_card.py has the same fields.
struct {
    long gpus, busy_gpu, capacity, flag, integer;
    long launches, synchronisations, bytes_up, bytes_down, downloads, pageable_downloads;
    long library_calls, factorisations, widest_factorisation, modules, streams, handles;
    long allocated, peak, pinned;
} state;

#define ADD(field, amount) __atomic_add_fetch(&state.field, amount, __ATOMIC_SEQ_CST)

static __thread int current_gpu;
static __thread char staging[STAGING_BYTES];
static struct { char *start, *end; } pinned[MOST_PINNED];
static long pinned_count, names;

int succeed(void) { return SUCCESS; }

int new_name(long* name) {
    *name = PAGE * __atomic_add_fetch(&names, 1, __ATOMIC_SEQ_CST);
    return SUCCESS;
}

static int availability(void) { return current_gpu == state.busy_gpu ? DEVICE_UNAVAILABLE : SUCCESS; }

// The machine.

int idle_cudaGetDeviceCount(int* count) { return *count = state.gpus, SUCCESS; }
int idle_cudaGetDevice(int* gpu) { return *gpu = current_gpu, SUCCESS; }
int cuda_version(int* version) { return *version = 12090, SUCCESS; }
int library_version(int part, int* number) { return *number = (int[]){12, 9, 0}[part], SUCCESS; }

int idle_cudaSetDevice(int gpu) {
    if (gpu == state.busy_gpu) return DEVICE_UNAVAILABLE;
    return current_gpu = gpu, SUCCESS;
}

// Those of an A100, by their numbers in cudaDeviceAttr.
int idle_cudaDeviceGetAttribute(int* value, int attribute) {
    static const int values[256] = {  // those of an A100
        [1] = 1024, [8] = 48 << 10, [10] = 32, [13] = 1410000, [16] = 108, [75] = 8, [87] = 2, [97] = 163 << 10};
    return *value = values[attribute], SUCCESS;
}

// The name comes first, and the sizes and the version stay zero.
int idle_cudaGetDeviceProperties(char* properties) { return strcpy(memset(properties, 0, 512), "Idle card"), SUCCESS; }

int idle_cuFuncGetAttribute(int* value) { return *value = 1024, SUCCESS; }

const char* error_name(int error) {
    return error == OUT_OF_MEMORY ? "cudaErrorMemoryAllocation" : "cudaErrorDevicesUnavailable";
}

// Memory. A block's size is kept in the page before it.

int idle_cudaMalloc(char** block, size_t size) {
    if (availability()) return availability();
    if (state.allocated + (long)size > state.capacity) return OUT_OF_MEMORY;
    size_t* header = mmap(0, PAGE + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (header == MAP_FAILED) return OUT_OF_MEMORY;
    *header = size;
    *block = (char*)header + PAGE;
    const long allocated = ADD(allocated, size);
    if (allocated > state.peak) state.peak = allocated;
    return SUCCESS;
}

int idle_cudaFree(char* block) {
    if (!block) return SUCCESS;
    const size_t size = *(size_t*)(block - PAGE);
    ADD(allocated, -size);
    return munmap(block - PAGE, PAGE + size);
}

int idle_cudaMemGetInfo(size_t* free_bytes, size_t* total) {
    *total = state.capacity;
    *free_bytes = state.capacity - state.allocated;
    return availability();
}

int idle_cudaHostAlloc(char** block, size_t size) {
    *block = memset(malloc(size), 0, size);
    const long slot = __atomic_fetch_add(&pinned_count, 1, __ATOMIC_SEQ_CST) % MOST_PINNED;
    pinned[slot].start = *block;
    pinned[slot].end = *block + size;
    ADD(pinned, size);
    return SUCCESS;
}

int idle_cudaFreeHost(char* block) {
    for (int slot = 0; slot < MOST_PINNED; ++slot) {
        if (pinned[slot].start != block) continue;
        ADD(pinned, pinned[slot].start - pinned[slot].end);
        pinned[slot].start = pinned[slot].end = 0;
    }
    free(block);
    return SUCCESS;
}

static int is_pinned(const char* address) {
    for (int slot = 0; slot < MOST_PINNED; ++slot) {
        if (pinned[slot].start <= address && address < pinned[slot].end) return 1;
    }
    return 0;
}

static void upload(const char* from, size_t size) {
    ADD(bytes_up, size);
    for (size_t done = is_pinned(from) ? size : 0; done < size; done += STAGING_BYTES) {
        memcpy(staging, from + done, size - done < STAGING_BYTES ? size - done : STAGING_BYTES);
        __asm__ volatile("" : : "r"(staging) : "memory");  // or the compiler drops the copy
    }
}

// An array reads as zeros, and one number as `flag` or `integer`.
static void download(char* to, size_t size) {
    ADD(bytes_down, size);
    ADD(downloads, 1);
    if (size == 1 || size == 8) {
        memcpy(to, size == 1 ? &state.flag : &state.integer, size);
    } else if (!is_pinned(to)) {
        ADD(pageable_downloads, 1);
        memset(to, 0, size);
    } else if (size && *to) {  // the host has filled it, as it does a status
        memset(to, 0, size);
    }
}

int idle_cudaMemcpyAsync(char* to, const char* from, size_t size, int direction) {
    if (direction == UPLOAD) upload(from, size);
    if (direction == DOWNLOAD) download(to, size);
    return SUCCESS;
}

int idle_cudaMemcpy(char* to, const char* from, size_t size, int direction) {
    ADD(synchronisations, 1);
    return idle_cudaMemcpyAsync(to, from, size, direction);
}

int idle_cudaPointerGetAttributes(int* type_and_gpu) { return type_and_gpu[0] = type_and_gpu[1] = 0, SUCCESS; }

// Work.

int idle_cuLaunchKernel(void) { return ADD(launches, 1), SUCCESS; }
int idle_cudaStreamIsCapturing(void* stream, int* status) { return *status = 0, SUCCESS; }
int synchronise(void) { return ADD(synchronisations, 1), SUCCESS; }
int load_module(long* name) { return ADD(modules, 1), new_name(name); }
int library_call(void) { return ADD(library_calls, 1), SUCCESS; }

int create_stream(long* name) {
    if (availability()) return availability();
    return ADD(streams, 1), new_name(name);
}

// A library's handle needs some memory that no pool has taken.
int create_handle(long* name) {
    if (state.allocated + HANDLE_BYTES > state.capacity) return LIBRARY_OUT_OF_MEMORY;
    return ADD(handles, 1), new_name(name);
}

int idle_cusolverDnDpotrf_bufferSize(void* handle, int side, int rows, void* matrix, int pitch, int* size) {
    return *size = rows, SUCCESS;
}

int factorise(void* handle, int side, int rows) {
    if (rows > state.widest_factorisation) state.widest_factorisation = rows;
    ADD(factorisations, 1);
    return library_call();
}

// Loops that count their trips. instructions.py puts these in the place of the kernels' own.

extern "C" {
extern const char __ehdr_start[] __attribute__((visibility("hidden"))), etext[] __attribute__((visibility("hidden")));

struct Loop {
    Loop* outer;
    unsigned long long path;  // a hash of the loop's place, its trip and the trips of the loops around it
    void* place;
};

void enter_loop(Loop* loop, const char* library, const char* library_end);
void count_trip(Loop* loop);
void leave_loop(Loop* loop);
}

#define LOOP if (Loop loop __attribute__((cleanup(leave_loop))); enter_loop(&loop, __ehdr_start, etext), false) {} else
#define TRIP if (count_trip(&loop), false) {} else
#define FOR(...) LOOP for (__VA_ARGS__) TRIP
#define WHILE(...) LOOP while (__VA_ARGS__) TRIP
#define DO LOOP do TRIP

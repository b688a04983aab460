// The trips that warps make through each loop. A warp makes a trip if any of its lanes does.
//
// A loop's place is the chain of calls that leads to it, since the GPU's compiler inlines every call.

#include <map>
#include <string>
#include <unordered_set>
#include <vector>

using Hash = unsigned long long;
using Places = std::map<std::vector<long>, long>;

struct Loop {
    Loop* outer;
    Hash path;
    Places::value_type* place;
};

extern "C" unsigned threadIdx, blockIdx;

static Places trips;
static std::unordered_set<Hash> made;
static unsigned block;
static Loop* innermost[1024];

static Hash mixed(Hash a, Hash b) {
    a = (a ^ b) * 0x9e3779b97f4a7c15;
    return a ^ a >> 29;
}

extern "C" void enter_loop(Loop* loop, const char* library, const char* library_end) {
    static std::vector<long> calls;
    calls.clear();
    for (char** frame = (char**)__builtin_frame_address(0); library < frame[1] && frame[1] < library_end;) {
        calls.push_back(frame[1] - library - 1);
        frame = (char**)frame[0];
    }
    loop->place = &*trips.try_emplace(calls).first;
    loop->outer = innermost[threadIdx];
    loop->path = mixed(loop->outer ? loop->outer->path : threadIdx / 32, Hash(loop->place));
    innermost[threadIdx] = loop;
}

extern "C" void count_trip(Loop* loop) {
    if (block != blockIdx) made.clear();
    block = blockIdx;
    loop->path = mixed(loop->path, 1);
    loop->place->second += made.insert(loop->path).second;
}

extern "C" void leave_loop(Loop* loop) { innermost[threadIdx] = loop->outer; }

// A line for each place since the last call: its trips, and the addresses of its calls from the innermost.
extern "C" const char* take_trips() {
    static std::string text;
    text.clear();
    for (const auto& [calls, count] : trips) {
        text += std::to_string(count);
        for (long address : calls) text += " " + std::to_string(address);
        text += "\n";
    }
    trips.clear();
    made.clear();
    return text.c_str();
}

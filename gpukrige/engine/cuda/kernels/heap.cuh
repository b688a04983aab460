// One thread's candidates as a max-heap by (squared distance, index). The heaps of all targets are
// interleaved in global memory, so a warp that reads one slot of each reads consecutive addresses.

struct Candidate {
    double distance;
    int sample;

    __device__ bool operator<(const Candidate& other) const {
        return distance < other.distance || (distance == other.distance && sample < other.sample);
    }
};

struct Heap {
    double* distances;
    int* samples;
    Index stride;
    int size;

    __device__ Candidate operator[](int slot) const {
        return {distances[slot * stride], samples[slot * stride]};
    }

    __device__ void set(int slot, Candidate candidate) const {
        distances[slot * stride] = candidate.distance;
        samples[slot * stride] = candidate.sample;
    }

    // The slots [number * length, (number + 1) * length) as a heap of their own.
    __device__ Heap part(int number, int length) const {
        const Index offset = Index(number) * length * stride;
        return {distances + offset, samples + offset, stride, length};
    }

    // Put a candidate in the place of the one at `slot`, or as far below it as it belongs.
    __device__ void sink(int slot, Candidate candidate) const {
        for (int child = 2 * slot + 1; child < size; child = 2 * slot + 1) {
            if (child + 1 < size && (*this)[child] < (*this)[child + 1]) ++child;
            if (!(candidate < (*this)[child])) break;
            set(slot, (*this)[child]);
            slot = child;
        }
        set(slot, candidate);
    }

    __device__ void arrange() const {
        for (int slot = size / 2 - 1; slot >= 0; --slot) sink(slot, (*this)[slot]);
    }

    __device__ Candidate pop() {
        const Candidate largest = (*this)[0];
        --size;
        sink(0, (*this)[size]);
        return largest;
    }
};

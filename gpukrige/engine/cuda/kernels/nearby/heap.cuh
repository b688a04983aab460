// One thread's candidates as a max-heap by (squared distance, index). The heap lies in the thread's own
// columns of scratch.

struct Heap {
    Column<double> distances;
    Column<int> samples;
    int size;

    __device__ Candidate operator[](int slot) const { return {distances[slot], samples[slot]}; }

    __device__ void set(int slot, Candidate candidate) const {
        distances[slot] = candidate.distance;
        samples[slot] = candidate.sample;
    }

    // The slots [number * length, (number + 1) * length) as a heap of their own.
    __device__ Heap part(int number, int length) const {
        return {distances.from(number * length), samples.from(number * length), length};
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

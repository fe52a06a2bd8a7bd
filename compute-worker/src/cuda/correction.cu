// The correction of one view, as scan/src/prepare/stages has it for the CPU. A pixel that is not finite is unusable.
//
// These are not in the self-check. Each run compares a view of its own scan with the CPU's.

__device__ inline bool is_usable(float value) { return fabsf(value) <= 3.4028235e38f; }
__device__ inline Index clamped(Index at, Index len) { return at < 0 ? 0 : at < len ? at : len - 1; }

KERNEL widen_counts(Index items, float* view, const unsigned short* counts) {
    EACH(item, items) view[item] = (float)counts[item];
}

KERNEL steady_beam(Index items, float* view, const float* dark, const float* before, const float* after, const float* bend,
                   double share) {
    float along = (float)share, halfway = 4.0f * along * (1.0f - along);
    EACH(item, items) {
        float beam = 1.0f + before[item] + along * (after[item] - before[item]) + halfway * bend[item];
        view[item] = dark[item] + (view[item] - dark[item]) / beam;
    }
}

KERNEL scale_light(Index items, float* view, const float* dark, double scale) {
    EACH(item, items) view[item] = dark[item] + (view[item] - dark[item]) * (float)scale;
}

KERNEL raise_to_floor(Index items, float* view, const float* dark, const float* gain, double least) {
    EACH(item, items) {
        if (view[item] >= 0.5f * dark[item]) view[item] = fmaxf(view[item], dark[item] + (float)least / gain[item]);
    }
}

KERNEL flat_field(Index items, float* view, const float* dark, const float* gain, Index minus_log) {
    EACH(item, items) {
        float transmission = (view[item] - dark[item]) * gain[item];
        view[item] = minus_log ? -logf(transmission) : transmission;
    }
}

KERNEL subtract_offsets(Index items, float* view, const float* offsets) {
    EACH(item, items) view[item] -= offsets[item];
}

// The items take the pixels in turn.
KERNEL count_unusable(Index items, float* counts, const float* view, Index pixels) {
    EACH(item, items) {
        float count = 0.0f;
        for (Index pixel = item; pixel < pixels; pixel += items) count += is_usable(view[pixel]) ? 0.0f : 1.0f;
        counts[item] = count;
    }
}

// Rows or columns: the pixels of one, and the numbers from one pixel to the next.
struct PixelLines {
    Index len, step;
};

KERNEL bridge_gaps(Index items, float* bridged, const float* view, PixelLines lines) {
    EACH(item, items) {
        float value = view[item];
        if (!is_usable(value)) {
            Index at = item / lines.step % lines.len, before = at, after = at;
            const float* line = view + (item - at * lines.step);
            while (before >= 0 && !is_usable(line[before * lines.step])) before--;
            while (after < lines.len && !is_usable(line[after * lines.step])) after++;
            if (before >= 0 || after < lines.len) {
                float from = line[(before >= 0 ? before : after) * lines.step];
                float to = line[(after < lines.len ? after : before) * lines.step];
                float along = (float)(at - before) / (float)(after - before);
                value = (1.0f - along) * from + along * to;
            }
        }
        bridged[item] = value;
    }
}

__device__ inline Index mirrored(Index at, Index len) {
    if (at >= 0 && at < len) return at;
    Index place = wrapped(at, 2 * len);
    return place < len ? place : 2 * len - 1 - place;
}

KERNEL convolve_view(Index items, float* convolved, const float* view, const float* taps, Index side, Index columns) {
    EACH(item, items) {
        Index row = item / columns, column = item % columns, rows = items / columns;
        float sum = 0.0f;
        for (Index down = 0; down < side; down++) {
            const float* above = view + mirrored(row - down, rows) * columns;
            const float* below = view + mirrored(row + down, rows) * columns;
            for (Index across = 0; across < side; across++) {
                Index left = mirrored(column - across, columns), right = mirrored(column + across, columns);
                sum += taps[down * side + across] * (above[left] + below[left] + above[right] + below[right]);
            }
        }
        convolved[item] = sum;
    }
}

// Catmull and Rom's cubic at a place on a line.
template <class Value>
__device__ inline float cubic(float place, Index len, Value value) {
    float whole = floorf(place), t = place - whole;
    auto tap = [&](Index offset) { return value(clamped((Index)whole + offset, len)); };
    return 0.5f * (t * (t * (2.0f - t) - 1.0f) * tap(-1) + (t * t * (3.0f * t - 5.0f) + 2.0f) * tap(0) +
                   t * (t * (4.0f - 3.0f * t) + 1.0f) * tap(1) + t * t * (t - 1.0f) * tap(2));
}

KERNEL warp_view(Index items, float* warped, const float* view, const float2* sources, Index rows, Index columns) {
    EACH(item, items) {
        float2 source = sources[item];
        warped[item] = cubic(source.x, rows, [&](Index row) {
            return cubic(source.y, columns, [&](Index column) { return view[row * columns + column]; });
        });
    }
}

KERNEL mix_along(Index items, float* mixed, const float* view, const float* weights, Index taps, Index first, PixelLines lines) {
    EACH(item, items) {
        Index at = item / lines.step % lines.len;
        const float* line = view + (item - at * lines.step);
        float sum = 0.0f;
        for (Index tap = 0; tap < taps; tap++) sum += weights[tap] * line[clamped(at + first + tap, lines.len) * lines.step];
        mixed[item] = sum;
    }
}

KERNEL bin_view(Index items, float* binned, const float* view, Index columns, Index bin, double scale) {
    EACH(item, items) {
        const float* block = view + (item / (columns / bin) * columns + item % (columns / bin)) * bin;
        float sum = 0.0f;
        for (Index row = 0; row < bin; row++) {
            for (Index column = 0; column < bin; column++) sum += block[row * columns + column];
        }
        binned[item] = sum * (float)scale / (float)(bin * bin);
    }
}

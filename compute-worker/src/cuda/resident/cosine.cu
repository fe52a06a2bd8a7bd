// The orthonormal cosine transform along one axis, through an FFT of the same length.
//
// Two real lines share one complex transform, and `work` is indexed (place, pair). Coefficient k is
// f V[k] + f* V[-k], with the factors f from the host.

// Where the lines of an array lie. They come in groups, one for each y row.
struct Lines {
    Index count, group, between_groups, between_lines, step, len;
};

// Within each period of lines, those from `first_sine` on get sines in place of cosines.
struct Basis {
    Index len, period, first_sine;
};

struct Pair {
    Index place, pair, pairs;

    __device__ Index line(int part) const { return pair + part * pairs; }
    __device__ Index at(Index other_place) const { return other_place * pairs + pair; }
};

__device__ inline Pair pair_of(Index item, const Lines& lines) {
    Index pairs = (lines.count + 1) / 2;
    return Pair{item / pairs, item % pairs, pairs};
}

__device__ inline Index address(const Lines& lines, Index line, Index index) {
    return line / lines.group * lines.between_groups + line % lines.group * lines.between_lines + index * lines.step;
}

__device__ inline bool holds(const Lines& lines, Index line, Index index) { return line < lines.count && index < lines.len; }

__device__ inline float read(const float* values, const Lines& lines, Index line, Index index) {
    return holds(lines, line, index) ? values[address(lines, line, index)] : 0.0f;
}

__device__ inline float2 read_pair(const float* values, const Lines& lines, Pair p, Index index) {
    return pair(read(values, lines, p.line(0), index), read(values, lines, p.line(1), index));
}

__device__ inline void write_pair(float* values, const Lines& lines, Pair p, Index index, float keep, float2 fresh) {
    if (holds(lines, p.line(0), index)) mix_into(values[address(lines, p.line(0), index)], keep, fresh.x);
    if (holds(lines, p.line(1), index)) mix_into(values[address(lines, p.line(1), index)], keep, fresh.y);
}

__device__ inline float sign_of(const Basis& basis, Index line) { return line % basis.period < basis.first_sine ? 1.0f : -1.0f; }

// An item of the kernels that go between points and the grid. Here `place` counts the points of a line.
// If those follow each other in memory, the kernel transposes, and some of its items lie beyond the ends.
__device__ inline Pair point_of(Index item, const Lines& lines, const Basis& basis) {
    Pair p = pair_of(item, lines);
    if (lines.step != 1) return p;
    InPatch own = in_patches(item, basis.len);
    return Pair{own.first, own.second, p.pairs};
}

// The even points go up from the start of the FFT's line, and the odd ones down from its end.
__device__ inline Index place_of(const Basis& basis, Index point) { return point % 2 ? basis.len - (point + 1) / 2 : point / 2; }

__device__ inline float2 alternated(const Basis& basis, Pair p, Index point, float2 value) {
    return point % 2 ? pair(value.x * sign_of(basis, p.line(0)), value.y * sign_of(basis, p.line(1))) : value;
}

__device__ inline Index mirrored(const Basis& basis, Index k) { return k == 0 ? 0 : basis.len - k; }

__device__ inline float2 coefficient(float2 factor, float2 own, float2 mirror) {
    return plus(times(factor, own), times(conjugate(factor), mirror));
}

// The transpose of `coefficient`.
__device__ inline float2 spectral(Index k, float2 factor, float2 own, float2 mirror) {
    if (k == 0) return scaled(own, 2.0f * factor.x);
    return times(conjugate(factor), pair(own.x + mirror.y, own.y - mirror.x));
}

KERNEL points_in(Index items, float2* work, const float* values, Lines lines, Basis basis) {
    EACH(item, items) {
        Pair p = point_of(item, lines, basis);
        if (p.place >= basis.len || p.pair >= p.pairs) continue;
        work[p.at(place_of(basis, p.place))] = alternated(basis, p, p.place, read_pair(values, lines, p, p.place));
    }
}

KERNEL points_out(Index items, const float2* work, float* values, Lines lines, Basis basis, const double* pending_keep,
                  double known_keep, double factor) {
    float keep = (float)number(pending_keep, known_keep);
    EACH(item, items) {
        Pair p = point_of(item, lines, basis);
        if (p.place >= basis.len || p.pair >= p.pairs) continue;
        float2 value = alternated(basis, p, p.place, work[p.at(place_of(basis, p.place))]);
        write_pair(values, lines, p, p.place, keep, scaled(value, (float)factor));
    }
}

KERNEL coefficients_out(Index items, const float2* work, float* values, Lines lines, Basis basis, const float2* factors) {
    EACH(item, items) {
        Pair p = pair_of(item, lines);
        float2 mirror = work[p.at(mirrored(basis, p.place))];
        write_pair(values, lines, p, p.place, 0.0f, coefficient(factors[p.place], work[item], mirror));
    }
}

KERNEL coefficients_in(Index items, float2* work, const float* values, Lines lines, Basis basis, const float2* factors) {
    EACH(item, items) {
        Pair p = pair_of(item, lines);
        float2 mirror = read_pair(values, lines, p, mirrored(basis, p.place));
        work[item] = spectral(p.place, factors[p.place], read_pair(values, lines, p, p.place), mirror);
    }
}

// Divides the coefficients of a spectrum along y in place. An item is a frequency with its mirror image.
// The eigenvalues are the top halves of floats, indexed (y frequency, line) like the lines themselves.
KERNEL divide_coefficients(Index items, float2* work, float* partials, Lines lines, Basis basis, const float2* factors,
                           const unsigned short* eigenvalues, const float* along, const float* across, double rho,
                           double damping) {
    float sums[1] = {};
    auto divided = [&](Index line, Index k, float value) {
        if (line >= lines.count) return 0.0f;
        float eigenvalue = __uint_as_float((unsigned)eigenvalues[k * lines.step + line] << 16);
        float laplacian = across[line] + sign_of(basis, line) * along[k];
        float quotient = value / (eigenvalue + ((float)rho * laplacian + (float)damping));
        sums[0] += quotient * value;
        return quotient;
    };
    EACH(item, items) {
        Pair p = pair_of(item, lines);
        auto quotients = [&](Index k, float2 own, float2 mirror) {
            float2 values = coefficient(factors[k], own, mirror);
            return pair(divided(p.line(0), k, values.x), divided(p.line(1), k, values.y));
        };
        Index low = p.place, high = mirrored(basis, low);
        float2 up = work[item], down = work[p.at(high)];
        float2 at_low = quotients(low, up, down);
        float2 at_high = high == low ? at_low : quotients(high, down, up);
        work[item] = spectral(low, factors[low], at_low, at_high);
        work[p.at(high)] = spectral(high, factors[high], at_high, at_low);
    }
    own_sum(partials, 0) += sums[0];
}

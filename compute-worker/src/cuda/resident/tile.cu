// From a tile's FBP to its data, as the solver's plate/tile.rs has it for the CPU. The voxels are indexed (y, z, x).

// The sum of a voxel's two neighbours along an axis. At each end, it is its own neighbour.
__device__ inline float neighbours(const float* voxel, Index at, Index len, Index step) {
    return voxel[at > 0 ? -step : 0] + voxel[at + 1 < len ? step : 0];
}

KERNEL sharpen_tile(Index items, float* sharp, const float* fbp, Index ny, Index nz, Index nx, double strength) {
    EACH(item, items) {
        const float* voxel = fbp + item;
        float around = neighbours(voxel, item / nx / nz, ny, nz * nx) + neighbours(voxel, item / nx % nz, nz, nx) +
                       neighbours(voxel, item % nx, nx, 1);
        sharp[item] = (1.0f + 6.0f * (float)strength) * *voxel - (float)strength * around;
    }
}

// Interpolates at a place between two whole numbers.
template <class Value>
__device__ inline float interpolated(float place, Value value) {
    Index below = (Index)place;
    float share = place - (float)below;
    return share > 0.0f ? (1.0f - share) * value(below) + share * value(below + 1) : value(below);
}

// `places` holds those of the tile's rows in the coarse volume, then those of its slices, and then those of its columns.
KERNEL add_coarse(Index items, float* voxels, const float* coarse, const float* places, Index ny, Index nz, Index nx,
                  Index coarse_slices, Index coarse_columns) {
    EACH(item, items) {
        voxels[item] += interpolated(places[item / nx / nz], [&](Index y) {
            return interpolated(places[ny + item / nx % nz], [&](Index z) {
                const float* line = coarse + (y * coarse_slices + z) * coarse_columns;
                return interpolated(places[ny + nz + item % nx], [&](Index x) { return line[x]; });
            });
        });
    }
}

// Rays through a symmetric scene, one a thread, with the operations of ../cpu/path_kernels.py.
// The boundaries and their rules are laid out in ../boundaries.py.

constexpr int STRAIGHTEN = 0, ACROSS = 3, NUDGE = 6, LIMITS = 7;
constexpr int STEERING_SEGMENTS = 64, LAST_SEGMENTS = 4096;

struct Boundaries {
    const float4* planes;
    int plane_count;
    const float4* rules;
};

__device__ inline float3 xyz(float4 a) { return {a.x, a.y, a.z}; }
__device__ inline float dot(float3 a, float3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
__device__ inline float3 plus(float3 a, float3 b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
__device__ inline float3 minus(float3 a, float3 b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
__device__ inline float3 times(float3 a, float k) { return {a.x * k, a.y * k, a.z * k}; }
__device__ inline float3 unit(float3 a) { return times(a, 1.0f / sqrtf(dot(a, a))); }

__device__ inline float3 cross(float3 a, float3 b) {
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

__device__ inline float3 turned(const float4* __restrict__ rows, float3 a) {
    return {dot(xyz(rows[0]), a), dot(xyz(rows[1]), a), dot(xyz(rows[2]), a)};
}

__device__ inline float3 moved(const float4* __restrict__ rows, float3 a) {
    return plus(turned(rows, a), {rows[0].w, rows[1].w, rows[2].w});
}

struct WayOut {
    int plane;
    float distance, reach;
};

__device__ inline WayOut way_out(const Boundaries& boundaries, const Ray& ray) {
    const float overlap = boundaries.rules[LIMITS].x;
    WayOut way = {-1, FAR, FAR};
    for (int index = 0; index < boundaries.plane_count; ++index) {
        const float4 plane = boundaries.planes[4 * index];
        const float gap = plane.w - dot(xyz(plane), ray.origin);
        const float along = dot(xyz(plane), ray.direction);
        if (gap < -overlap) return {index, 0.0f, 0.0f};
        if (along > 0.0f) {
            way.reach = fminf(way.reach, (gap + overlap) / along);
            if (gap / along < way.distance) way.plane = index, way.distance = gap / along;
        }
    }
    way.distance = fmaxf(way.distance, 0.0f);
    return way;
}

// Follows a ray through the boundaries, and leaves its last path segment in its place.
// Any `unturn` has three rows, which undo the boundaries' turns.
__device__ inline unsigned follow(const uint4* __restrict__ nodes,
                                  const float4* __restrict__ triangles, const Boundaries& boundaries,
                                  Ray& ray, float3* unturn = nullptr, bool any_hit = false) {
    const float4* rules = boundaries.rules;
    const int patience = int(rules[LIMITS].y);
    for (int segment = 1;; ++segment) {
        const WayOut way = way_out(boundaries, ray);
        const unsigned hit =
            way.reach > 0.0f ? closest_hit(nodes, triangles, ray, way.reach, any_hit) : NO_HIT;
        if (hit != NO_HIT || way.plane < 0 || segment > patience + LAST_SEGMENTS) return hit;
        const float3 origin = plus(ray.origin, times(ray.direction, way.distance));
        const float3 aside = moved(rules + ACROSS, origin);
        if (dot(aside, aside) > rules[LIMITS].z && dot(aside, ray.direction) > 0.0f) return NO_HIT;
        const float4* move = boundaries.planes + 4 * way.plane + 1;
        ray = {moved(move, origin), turned(move, ray.direction)};
        if (unturn) {
            unturn[0] = turned(move, unturn[0]);
            unturn[1] = turned(move, unturn[1]);
            unturn[2] = turned(move, unturn[2]);
        }
        if (segment >= patience && segment % STEERING_SEGMENTS == 0) {
            const float3 push = plus(turned(rules + ACROSS, ray.direction), xyz(rules[NUDGE]));
            ray.direction = unit(plus(ray.direction, push));
        }
    }
}

#define BOUNDARIES_PARAMETERS \
    const float4* __restrict__ planes, int plane_count, const float4* __restrict__ rules

extern "C" __global__ void trace_segments(BOUNDARIES_PARAMETERS, UNIT_PARAMETERS) {
    const long long number = first_ray + (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number >= end_ray) return;
    const RayName name = name_of(number, replicate_bits, count_bits);
    Ray ray = named_ray({records, last_picks, guide, guide_starts}, patches, sobol, seed_key, name);
    ray.direction = unit(turned(rules + STRAIGHTEN, ray.direction));
    const unsigned hit = follow(nodes, triangles, {planes, plane_count, rules}, ray);
    count_hit(BY_PATCH, number, name, hit);
    if (block_layers) count_hit(BY_BLOCK, number, name, hit);
}

extern "C" __global__ void cast_segments(BOUNDARIES_PARAMETERS, CAST_PARAMETERS) {
    const long long number = first_ray + (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number >= end_ray) return;
    Ray ray = given_ray(rays, number);
    hits[number] = follow(nodes, triangles, {planes, plane_count, rules}, ray);
}

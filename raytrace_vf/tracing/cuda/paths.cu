// Rays through mirrors and panes, one a thread, with the operations of ../cpu/bounces.py and
// ../cpu/path_kernels.py. The links and the facets are laid out in ../optics.py.

constexpr int EVENT_BITS = 31, MOST_BOUNCES = 2000, ONE_REFLECTION = 1 << 12, FAMILY_SHIFT = 24;
constexpr unsigned FAMILY_MASK = 15, BOTH_SIDES = 16, CURVED = 32, FACET_SHIFT = 6;
constexpr int FINISH = 1, NORMAL = 2, EDGES = 5, FACET_ROWS = 8;
constexpr unsigned GOLDEN = 0x9E3779B9u;

// The fields of a link's traits.
__device__ inline unsigned family_of(unsigned traits) { return traits & FAMILY_MASK; }
__device__ inline bool mirrors_both_sides(unsigned traits) { return traits & BOTH_SIDES; }
__device__ inline bool is_curved(unsigned traits) { return traits & CURVED; }
__device__ inline unsigned facet_number(unsigned traits) { return traits >> FACET_SHIFT; }

struct World {
    const uint4* nodes;
    const float4* triangles;
    Boundaries boundaries;
    const uint4* links;  // none in a diffuse scene
    const float4* facets;
    unsigned cut_off;  // the hit that marks a path as cut off
};

struct Path {
    Ray ray;  // its latest segment
    unsigned event;
    int state;
};

// On each front that it reaches, a path of light tracing adds its weight to a row of sums.
struct Arrivals {
    const int* hit_columns;
    u64* row;
    int width;
    u64 weight;
    int least_turns;
};

__device__ inline unsigned first_event(const unsigned* __restrict__ sobol, unsigned seed_key,
                                     int patch, RayName name) {
    unsigned word = sobol[0];
    for (unsigned bits = name.index ^ name.index >> 1; bits; bits &= bits - 1)
        word ^= sobol[__ffs(bits)];
    const unsigned key = mix(mix(patch ^ seed_key) + GOLDEN), number = name.replicate * 8 + seed_key;
    return scramble(word, mix(key + mix(number)), mix(key + mix(number + 1))) >> 1;
}

__device__ inline unsigned next_event(unsigned place, unsigned width, unsigned bounces) {
    return (u64(place) << EVENT_BITS | mix(place + bounces * GOLDEN) >> 1) / width;
}

__device__ inline float3 mirrored(float3 a, float3 normal) {
    return plus(a, times(normal, -2.0f * dot(a, normal)));
}

__device__ inline const float4* facet_of(const World& world, unsigned traits) {
    return world.facets + FACET_ROWS * u64(facet_number(traits));
}

__device__ inline float3 at_height(float4 plane, float3 point, float height) {
    return plus(point, times(xyz(plane), height - (dot(xyz(plane), point) - plane.w)));
}

__device__ inline float short_of(float4 plane, float side, const Ray& ray, float gap) {
    const float cosine = fmaxf(fabsf(dot(xyz(plane), ray.direction)), 1e-20f);
    return (side * (dot(xyz(plane), ray.origin) - plane.w) - gap) / cosine;
}

__device__ inline float3 passed(const float4* __restrict__ facet, float side, const Ray& ray) {
    float3 point = plus(ray.origin, times(ray.direction, short_of(facet[0], side, ray, 0.0f)));
    for (int row = EDGES; row < FACET_ROWS; ++row) {
        const float3 inward = xyz(facet[row]);
        point = plus(point, times(inward, fmaxf(facet[row].w - dot(inward, point), 0.0f)));
    }
    return at_height(facet[0], point, -side * facet[FINISH].x);
}

__device__ inline float3 turning_point(const float4* __restrict__ facet, float side, const Ray& ray) {
    const float ray_offset = facet[FINISH].x, distance = short_of(facet[0], side, ray, ray_offset);
    if (!(distance > 0.0f)) return ray.origin;
    return at_height(facet[0], plus(ray.origin, times(ray.direction, distance)), side * ray_offset);
}

__device__ inline float3 reflected(const float4* __restrict__ facet, unsigned traits, float side,
                                   const Ray& ray) {
    const float3 normal = xyz(facet[0]);
    if (is_curved(traits)) {
        const float3 in_truth = mirrored(ray.direction, unit(moved(facet + NORMAL, ray.origin)));
        if (side * dot(in_truth, normal) > 0.0f) return unit(in_truth);
    }
    return unit(mirrored(ray.direction, normal));
}

// The fields of a path's state, as ../path_state.py lays them out.
__device__ inline int bounces(int state) { return state % ONE_REFLECTION; }
__device__ inline int reflections(int state) { return state / ONE_REFLECTION % ONE_REFLECTION; }
__device__ inline int mirror_family(int state) { return state >> FAMILY_SHIFT; }
__device__ inline int after_reflection(int state, int family) {
    return (state + ONE_REFLECTION) % (1 << FAMILY_SHIFT) | family << FAMILY_SHIFT;
}
__device__ inline bool counts_as_mirrored(int state, int least) {
    return reflections(state) >= least && reflections(state) > (mirror_family(state) > 0);
}

// With `most_turns` below zero, a ray ends at its first hit. With `any_hit`, it ends at any.
__device__ inline unsigned find_end(const World& world, Path& path, int most_turns,
                                    const Arrivals& arrivals = {}, float3* unturn = nullptr,
                                    bool any_hit = false) {
    while (true) {
        const unsigned hit =
            follow(world.nodes, world.triangles, world.boundaries, path.ray, unturn, any_hit);
        if (hit == NO_HIT || any_hit || !world.links) return hit;
        const uint4 link = world.links[triangle_of(hit)];
        const unsigned own = hit_on(link.x, is_back(hit)), passes = link.y, traits = link.w;
        if (arrivals.row && counts_as_mirrored(path.state, arrivals.least_turns)) {
            const int column = arrivals.hit_columns[own + 1];
            if (column < arrivals.width) atomicAdd(arrivals.row + column, arrivals.weight);
        }
        const unsigned mirrors = !is_back(hit) || mirrors_both_sides(traits) ? link.z : 0;
        if (most_turns < 0 || path.event >= passes + mirrors) return own;
        const int state = path.state + 1;
        const bool turns = path.event >= passes;
        if (bounces(state) > MOST_BOUNCES || (turns && reflections(state) >= most_turns))
            return world.cut_off;
        const float4* facet = facet_of(world, traits);
        const float side = is_back(hit) ? -1.0f : 1.0f;
        path.event = next_event(path.event - turns * passes, turns ? mirrors : passes, bounces(state));
        if (turns) {
            path.state = after_reflection(state, family_of(traits));
            path.ray.origin = turning_point(facet, side, path.ray);
            path.ray.direction = reflected(facet, traits, side, path.ray);
        } else {
            path.state = state;
            path.ray.origin = passed(facet, side, path.ray);
        }
    }
}

__device__ inline void straighten(const Boundaries& boundaries, Ray& ray) {
    if (boundaries.plane_count)
        ray.direction = unit(turned(boundaries.rules + STRAIGHTEN, ray.direction));
}

#define OPTICS_PARAMETERS                                                          \
    const uint4* __restrict__ links, const float4* __restrict__ facets, unsigned cut_off, \
    BOUNDARIES_PARAMETERS
#define WORLD World{nodes, triangles, {planes, plane_count, rules}, links, facets, cut_off}

extern "C" __global__ void trace_paths(const unsigned* __restrict__ event_block, OPTICS_PARAMETERS,
                                       UNIT_PARAMETERS) {
    const long long number = first_ray + (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number >= end_ray) return;
    const World world = WORLD;
    const RayName name = name_of(number, replicate_bits, count_bits);
    Path path = {named_ray({records, last_picks, guide, guide_starts}, patches, sobol, seed_key, name),
                 first_event(event_block, seed_key, patches[name.place], name), 0};
    straighten(world.boundaries, path.ray);
    const unsigned hit = find_end(world, path, MOST_BOUNCES);
    count_hit(BY_PATCH, number, name, hit);
    if (block_layers) count_hit(BY_BLOCK, number, name, hit);
}

// For given rays. Without event samples, this finds the first hits.
extern "C" __global__ void cast_paths(const unsigned* __restrict__ events, int* states,
                                      OPTICS_PARAMETERS, CAST_PARAMETERS) {
    const long long number = first_ray + (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number >= end_ray) return;
    Path path = {given_ray(rays, number), events ? events[number] : 0, 0};
    hits[number] = find_end(WORLD, path, events ? MOST_BOUNCES : -1);
    if (events) states[number] = path.state;
}

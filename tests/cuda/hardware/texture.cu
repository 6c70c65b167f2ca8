// The plain way to project on a GPU, as a baseline: the texture unit interpolates. baselines.py puts
// the scan's constants first. The volume is [z][y][x], the data [view][row][column], and a turn is a
// view's cosine and sine.

// A thread follows one ray, in steps of a voxel along the axis that the ray is nearer to.
extern "C" __global__ void project(cudaTextureObject_t volume, const float2 *turns, float *data) {
    int column = blockIdx.x * blockDim.x + threadIdx.x, row = blockIdx.y * blockDim.y + threadIdx.y;
    if (column >= COLUMNS || row >= ROWS) return;
    float2 turn = turns[blockIdx.z];
    float u = (column + 0.5f - COLUMNS / 2.0f) * COLUMN_PITCH, v = (row + 0.5f - ROWS / 2.0f) * ROW_PITCH;
    float dx = u * turn.x - TO_DETECTOR * turn.y, dy = u * turn.y + TO_DETECTOR * turn.x;
    float x = TO_AXIS / VOXEL * turn.y + WIDTH / 2.0f, y = -TO_AXIS / VOXEL * turn.x + WIDTH / 2.0f;

    float along = fabsf(dx) > fabsf(dy) ? dx : dy, first = 0.5f - (fabsf(dx) > fabsf(dy) ? x : y);
    float by_x = dx / along, by_y = dy / along, by_z = v / along * (VOXEL / THICKNESS), sum = 0;
    for (int step = 0; step < WIDTH; step++) {
        float t = first + step;
        sum += tex3D<float>(volume, x + t * by_x, y + t * by_y, SLICES / 2.0f + t * by_z);
    }
    float length = VOXEL * sqrtf(dx * dx + dy * dy + v * v) / fabsf(along);
    data[(blockIdx.z * ROWS + row) * COLUMNS + column] = sum * length;
}

// A thread sums one voxel over the views.
extern "C" __global__ void backproject(cudaTextureObject_t data, const float2 *turns, float *volume) {
    int i = blockIdx.x * blockDim.x + threadIdx.x, j = blockIdx.y * blockDim.y + threadIdx.y;
    if (i >= WIDTH || j >= WIDTH) return;
    float x = (i + 0.5f - WIDTH / 2.0f) * VOXEL, y = (j + 0.5f - WIDTH / 2.0f) * VOXEL;
    float z = (blockIdx.z + 0.5f - SLICES / 2.0f) * THICKNESS, sum = 0;
    for (int view = 0; view < VIEWS; view++) {
        float2 turn = turns[view];
        float gain = TO_DETECTOR / (TO_AXIS - x * turn.y + y * turn.x);
        float column = (x * turn.x + y * turn.y) * gain * (1 / COLUMN_PITCH) + COLUMNS / 2.0f;
        float row = z * gain * (1 / ROW_PITCH) + ROWS / 2.0f;
        sum += gain * gain * tex3D<float>(data, column, row, view + 0.5f);
    }
    volume[(blockIdx.z * WIDTH + j) * WIDTH + i] = sum;
}

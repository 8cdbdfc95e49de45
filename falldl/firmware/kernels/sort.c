/* Shell's sort, with gaps that shrink to a third. It needs no memory, and ends whatever the values are. */
FALLDL_SHARED void sort(float *values, int32_t count)
{
    for (int32_t gap = count; gap > 1;) {
        gap = gap / 3 + 1;
        for (int32_t next = gap; next < count; ++next) {
            const float value = values[next];
            int32_t at = next;
            for (; at >= gap && values[at - gap] > value; at -= gap) values[at] = values[at - gap];
            values[at] = value;
        }
    }
}

#define EXPORT(name) __attribute__((export_name(name)))
#define IMPORT(name) __attribute__((import_module("listener"), import_name(name)))

/* A gyroscope's three values follow the acceleration's. */
#if AXES_PER_SAMPLE == 6
#define IF_GYRO(...) __VA_ARGS__
#else
#define IF_GYRO(...)
#endif

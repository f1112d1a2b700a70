// Stands in for what a pseudo-terminal and this machine lack: modem control lines, and a GPIO chip.
// It is preloaded into a node, reads its inputs from files in $HARDWARE, and logs what is done to it.
// The GPIO structures are the kernel's own.

#define _GNU_SOURCE
#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { DTR = 0x002, RTS = 0x004, CTS = 0x020, DCD = 0x040 };

static struct gpio_v2_line_request lines;

static int open_file(const char *name, int flags) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("HARDWARE"), name);
    return open(path, flags | O_CLOEXEC, 0600);
}

static int has_file(const char *name) {
    int file = open_file(name, O_RDONLY);
    return file >= 0 && close(file) == 0;
}

static void note(const char *what, unsigned first, unsigned long long second) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    int log = open_file("log", O_WRONLY | O_APPEND | O_CREAT);
    dprintf(log, "%ld.%09ld %s %u %llu\n", now.tv_sec, now.tv_nsec, what, first, second);
    close(log);
}

// The file has one byte for each line of the chip.
static int transfer_levels(struct gpio_v2_line_values *values, int is_write) {
    int levels = open_file("levels", O_RDWR);
    if (levels < 0) return errno = ENODEV, -1;
    for (unsigned place = 0; place < lines.num_lines; place++) {
        unsigned char level = values->bits >> place & 1;
        if (!(values->mask >> place & 1)) continue;
        if (is_write && pwrite(levels, &level, 1, lines.offsets[place]) == 1) note("set", lines.offsets[place], level);
        if (!is_write && pread(levels, &level, 1, lines.offsets[place]) == 1) values->bits |= (__u64)level << place;
    }
    return close(levels);
}

static int request_lines(struct gpio_v2_line_request *request) {
    if (!has_file("levels")) return errno = ENODEV, -1;
    lines = *request;
    for (unsigned each = 0; each < lines.config.num_attrs; each++) {
        struct gpio_v2_line_config_attribute *it = &lines.config.attrs[each];
        struct gpio_v2_line_values values = {.bits = it->attr.values, .mask = it->mask};
        if (it->attr.id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES) transfer_levels(&values, 1);
        for (unsigned place = 0; place < lines.num_lines; place++)
            if (it->attr.id == GPIO_V2_LINE_ATTR_ID_FLAGS && it->mask >> place & 1)
                note("flags", lines.offsets[place], it->attr.flags);
    }
    request->fd = open_file("edges", O_RDWR);
    return 0;
}

int ioctl(int file, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    switch ((unsigned)request) {
    case TIOCMGET:
        *(int *)argument = (has_file("cts") ? CTS : 0) | (has_file("dcd") ? DCD : 0);
        return 0;
    case TIOCMBIS:
    case TIOCMBIC:
        note(*(int *)argument & RTS ? "rts" : "dtr", request == TIOCMBIS, 0);
        return 0;
    case GPIO_V2_GET_LINE_IOCTL:
        return request_lines(argument);
    case GPIO_V2_LINE_GET_VALUES_IOCTL:
    case GPIO_V2_LINE_SET_VALUES_IOCTL:
        return transfer_levels(argument, (unsigned)request == GPIO_V2_LINE_SET_VALUES_IOCTL);
    case TCSETS2:
        note("format", ((struct termios2 *)argument)->c_ospeed, ((struct termios2 *)argument)->c_cflag);
    }
    return ((int (*)(int, unsigned long, void *))dlsym(RTLD_NEXT, "ioctl"))(file, request, argument);
}

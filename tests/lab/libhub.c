/* The library that the plugin guide's ctypes example expects: a loopback with a bug. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct hub { size_t size; char held[65535]; };

struct hub *hub_open(const char *device) { return strcmp(device, "usb0") ? NULL : calloc(1, sizeof(struct hub)); }

int hub_send(struct hub *hub, const char *message, size_t size) {
    if (size == 1) return -5;
    if (size == 2) *(volatile int *)0 = 0;
    memcpy(hub->held, message, hub->size = size);
    return 0;
}

int hub_receive(struct hub *hub, char *buffer, size_t room, int milliseconds) {
    size_t size = hub->size <= room ? hub->size : 0;
    if (!size) usleep(milliseconds * 1000);
    memcpy(buffer, hub->held, size);
    hub->size = 0;
    return size;
}

void hub_close(struct hub *hub) { free(hub); }

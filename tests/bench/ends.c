/* GFI and the hub in one process, so that neither costs enough to flatter a relay.
 *
 * usage: ends COUNT WINDOW PAUSE NUMBERED COMMAND_LINE RESPONSE_LINE PORT:PTY_FD...
 * Each route keeps WINDOW commands outstanding until it has had COUNT responses. GFI pauses for PAUSE
 * microseconds after each. If NUMBERED is 1, each command and its response get the next counter.
 * Prints the seconds taken, and then, with one route and a window of 1, each round trip in microseconds.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

struct end { char *line, *counter; size_t size, at; long due, heard, sent; };

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static void fail(const char *what) {
    perror(what);
    exit(1);
}

static void speak(struct pollfd *fd, struct end *end) {
    while (end->due) {
        for (int digit = 0; end->counter && digit < 8; digit++)
            end->counter[digit] = "0123456789ABCDEF"[end->sent >> (28 - 4 * digit) & 15];
        ssize_t n = write(fd->fd, end->line + end->at, end->size - end->at);
        if (n < 0 && errno == EAGAIN) break;
        if (n < 0) fail("write");
        if ((end->at += n) == end->size) end->at = 0, end->due--, end->sent++;
    }
    fd->events = end->due ? POLLIN | POLLOUT : POLLIN;
}

static long lines(int fd) {
    static char data[1 << 16];
    ssize_t n = read(fd, data, sizeof data);
    long count = 0;
    if (n == 0 || (n < 0 && errno != EAGAIN)) fail("read");
    for (char *at = data; n > 0 && (at = memchr(at, '\n', data + n - at)); at++) count++;
    return count;
}

int main(int argc, char **argv) {
    long count = atol(argv[1]), window = atol(argv[2]), pause = atol(argv[3]), numbered = atol(argv[4]);
    int routes = argc - 7, left = routes, on = 1, timed = routes == 1 && window == 1;
    struct pollfd *fds = calloc(2 * routes, sizeof *fds); /* GFI's socket, then the hub's pty, for each */
    struct end *ends = calloc(2 * routes, sizeof *ends);
    double *trips = calloc(count, sizeof *trips);
    for (int i = 0; i < 2 * routes; i += 2) {
        char *pair = argv[7 + i / 2];
        struct sockaddr_in to = {AF_INET, htons(atoi(pair)), {htonl(INADDR_LOOPBACK)}, {0}};
        fds[i].fd = socket(AF_INET, SOCK_STREAM, 0);
        if (connect(fds[i].fd, (struct sockaddr *)&to, sizeof to)) fail("connect");
        setsockopt(fds[i].fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        fds[i + 1].fd = atoi(strchr(pair, ':') + 1);
        for (int j = 0; j < 2; j++) {
            fcntl(fds[i + j].fd, F_SETFL, O_NONBLOCK);
            char *line = strdup(argv[5 + j]), *counter = numbered ? strstr(line, "DF09") + 14 : NULL;
            ends[i + j] = (struct end){line, counter, strlen(line), 0, j ? 0 : window, 0, 0};
        }
    }
    usleep(100000); /* ser2net and socat open the pty only now */
    double began = now(), sent = began;
    for (int i = 0; i < 2 * routes; i++) speak(&fds[i], &ends[i]);
    while (left) {
        if (poll(fds, 2 * routes, 20000) <= 0) fail("no traffic for 20 s");
        for (int i = 0; i < 2 * routes; i++) {
            if (!fds[i].revents) continue;
            for (long n = lines(fds[i].fd); n; n--) {
                if (i % 2 == 0 && timed) {
                    trips[ends[i].heard] = now() - sent;
                    if (pause) usleep(pause);
                    sent = now();
                }
                ends[i].heard++;
                if (i % 2 || ends[i].heard + window <= count) ends[i].due++;
                if (i % 2 == 0 && ends[i].heard == count) left--;
            }
            speak(&fds[i], &ends[i]);
        }
    }
    printf("%f\n", now() - began);
    for (long n = 0; timed && n < count; n++) printf("%.2f\n", trips[n] * 1e6);
    return 0;
}

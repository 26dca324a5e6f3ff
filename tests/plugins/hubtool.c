/* A vendor's tool at its most ordinary: stdio's own buffering, a banner, a prompt and colour. */
#include <stdio.h>
#include <string.h>

static char line[140000];

int main(void) {
    int unlocked = 0;
    printf("\033[1mhubtool 2.1\033[0m\n\033[36mhub>\033[0m ");
    while (fgets(line, sizeof line, stdin)) {
        line[strcspn(line, "\n")] = 0;
        if (!strcmp(line, "unlock"))
            unlocked = 1;
        else if (unlocked && !strncmp(line, "gbcs tx ", 8))
            printf("queued\n\033[32mGBCS RX:\033[0m %s\n", line + 8);
        else
            printf("\033[31merror\033[0m\n");
        printf("\033[36mhub>\033[0m ");
    }
    return 0;
}

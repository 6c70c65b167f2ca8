// Keeps a file open as a viewer does, until its standard input ends.

#include <stdio.h>

int main(int count, char **words) {
    if (count != 2 || !fopen(words[1], "rb")) return 1;
    puts("open");
    fflush(stdout);
    getchar();
    return 0;
}

/* writer FILE SHARE_MODE holds a file open, as a Windows program does, and appends its input to it. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

int main(int count, char **arguments) {
    char bytes[256];
    DWORD size;
    if (count != 3) return 2;
    HANDLE file = CreateFileA(arguments[1], GENERIC_WRITE, (DWORD)atoi(arguments[2]), NULL, OPEN_ALWAYS, 0, NULL);
    if (file == INVALID_HANDLE_VALUE) return 1;
    SetFilePointer(file, 0, NULL, FILE_END);
    puts("open");
    fflush(stdout);
    while (ReadFile(GetStdHandle(STD_INPUT_HANDLE), bytes, sizeof bytes, &size, NULL) && size > 0) {
        if (!WriteFile(file, bytes, size, &size, NULL)) return 1;
    }
    return 0;
}

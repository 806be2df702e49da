/* The program that a seed stands for. It uses only the library's public interface, so it runs on
 * any release. */
#ifndef EXPLORER_PROGRAM_H
#define EXPLORER_PROGRAM_H

/* Call before the library has started. */
void program_prepare(void);
/* Ends the process with a message if anything goes wrong. */
void program_run(void);

#endif

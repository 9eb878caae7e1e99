/** The waits, in milliseconds, that no setting changes. They stand together so that a test can shorten them. */
export const timeLimits = {
  /** Between two lines in the log about something that is still going on. */
  progressEvery: 10_000,
  /** Before a statement's wait for a lock is logged. */
  reportWaitAfter: 1000,
  /** Before a statement that waits for its own file's transaction fails the file. */
  selfBlocked: 3000,
  /** Before a query fails that gets no connection from a pooler, because its own file keeps them all. */
  starved: 5000,
  /** Before a statement that ignores being cancelled loses its connection. */
  cancelFor: 5000,
  /** Within this, a second signal counts as the first, since a terminal and npm each pass on the same Ctrl-C. */
  sameSignal: 1000,
};

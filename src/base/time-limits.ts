/** The waits, in milliseconds, that no setting changes. They stand together so that a test can shorten them. */
export const timeLimits = {
  /** For a shared transaction. That is well inside PostgreSQL's deadlock_timeout, so it is in no deadlock. */
  sharedTransaction: 500,
  /** For a commit that is held back: long enough for a file to return, and too short for the application to mind. */
  heldCommit: 50,
  /** What a batch of a backfill aims at. */
  batch: 100,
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

/** The waits, in milliseconds, that no setting changes. They stand together so that a test can shorten them. */
export const timeLimits = {
  /**
   * How long a shared transaction may stay open. That is well below PostgreSQL's default deadlock_timeout of one
   * second, so the transaction ends before the server would report a deadlock with it.
   */
  sharedTransaction: 500,
  /**
   * How long a held commit waits for the history row: long enough for a file to return, and too short for the
   * application to mind.
   */
  heldCommit: 50,
  /** How long one batch of a backfill should take. */
  batch: 100,
  /** The interval between log lines about something that is still going on. */
  progressEvery: 10_000,
  /** How long a statement waits for a lock before the wait is logged. */
  reportWaitAfter: 1000,
  /** How long a statement may be blocked by its own file's open transaction before the file fails. */
  selfBlocked: 3000,
  /** How long a query waits for a connection from a pooler before it fails, when its own file holds all of them. */
  starved: 5000,
  /** How long a statement may ignore being cancelled before its connection is closed. */
  cancelFor: 5000,
  /** A second signal within this time counts as the same one, since a terminal and npm each pass on one Ctrl-C. */
  sameSignal: 1000,
};

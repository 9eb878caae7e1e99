import type { Query } from '../database/work';
import type { Script } from '../files/loader';
import type { Wish } from '../policy/states';

// Well inside the 64 subtransactions that PostgreSQL lists for a session.
const GUARDED_WRITES = 32;

/**
 * A savepoint for each statement lets a file catch an error, and lets Lockstep give way in the middle of one. But
 * thousands of them slow every other session. So in a long run of writes they are left out, where neither is needed.
 */
export class Loops {
  private writes = 0;
  private hasDrawn = false;
  private hasNewEnumValue = false;

  constructor(private readonly script: Script) {}

  /** After a rollback, a second run of the file would do just what the first did. */
  get mayRerun(): boolean {
    return this.script.reload !== undefined && !this.hasDrawn;
  }

  /** Told of each statement. */
  needsNoSavepoint({ kind, smallWrite, drawsSequence, leaves }: Query, wish: Wish): boolean {
    this.hasDrawn ||= Boolean(drawsSequence) || (!smallWrite && (kind === 'rows' || kind === 'other'));
    this.hasNewEnumValue ||= Boolean(leaves?.includes('enum value'));
    if (!smallWrite || ++this.writes <= GUARDED_WRITES || this.script.mayCatch || this.hasNewEnumValue) return false;
    return smallWrite === 'adds' || wish === 'always' || this.mayRerun;
  }
}

import type { Query } from '../database/session-driver';
import type { Script } from '../migrations/loader';
import type { Wish } from '../policy/states';
import { shapeOf } from '../sql/statement';

// Well inside the 64 subtransactions that PostgreSQL lists for a session.
const GUARDED_WRITES = 32;
const QUICK_MS = 100;
const LONGEST_SHAPE = 2000;

/**
 * A savepoint for each statement lets a file catch an error, and lets Lockstep give way in the middle of one. But
 * thousands of them slow every other session. So in a long run of writes they are left out, where neither is needed.
 */
export class Loops {
  private writes = 0;
  private hasDrawn = false;
  private hasNewEnumValue = false;
  private readonly quickShapes = new Set<string>();
  private last?: { shape: string; at: number };

  constructor(private readonly script: Script) {}

  /** After a rollback, a second run of the file would do just what the first did. */
  get mayRerun(): boolean {
    return this.script.reload !== undefined && !this.hasDrawn;
  }

  /** Told of each statement. */
  needsNoSavepoint({ kind, code, smallWrite, drawsSequence, leaves }: Query, wish: Wish): boolean {
    this.hasDrawn ||= Boolean(drawsSequence) || (!smallWrite && (kind === 'rows' || kind === 'other'));
    this.hasNewEnumValue ||= Boolean(leaves?.includes('enum value'));
    const isRoutine = wish === 'sql' && this.wasQuickBefore(code);
    if (!smallWrite || ++this.writes <= GUARDED_WRITES || this.script.mayCatch || this.hasNewEnumValue) return false;
    return smallWrite === 'adds' || wish === 'always' || this.mayRerun || isRoutine;
  }

  /** Such a statement ends before anybody could need it to give way. */
  private wasQuickBefore(code: string): boolean {
    const at = performance.now();
    if (this.last && at - this.last.at < QUICK_MS) this.quickShapes.add(this.last.shape);
    this.last = code.length < LONGEST_SHAPE ? { shape: shapeOf(code), at } : undefined;
    return !!this.last && this.quickShapes.has(this.last.shape);
  }
}

import { fieldOf } from '../../base/errors';
import type { Sent } from '../../database/session-driver';
import type { Sending } from '../../policy/states';
import type { PostgresQuery } from './classify';
import type { PostgresConnection } from './connection';
import { findAfterStatement } from './findings';
import type { Routines } from './routines';
import { FIRE_DEFERRED } from './session-settings';

export const SAVEPOINT = 'SAVEPOINT lockstep;';
export const TAKE_BACK = ['ROLLBACK TO lockstep', 'RELEASE lockstep'];

const COUNT_LOCKS_EVERY_MS = 25;
// The server lists so many for a session. Beyond that, every other session has to look each one up.
const LISTED_SUBTRANSACTIONS = 64;
const OVERFLOW_MS = 400;

/** One transaction of Lockstep's, in which a statement that fails is rolled back alone. */
export class Wrapper {
  readonly beganAt = performance.now();
  /** The latest savepoint is ours, and can go. Releasing them keeps the server from nesting ever deeper. */
  private mayRelease = false;
  private countedLocksAt = this.beganAt;
  private subtransactions = 0;
  private overflowedAt = Infinity;

  constructor(
    private readonly connection: PostgresConnection,
    private readonly routines: Routines,
  ) {}

  /** It has had more subtransactions that wrote rows than the server lists, for long enough to matter. */
  get isBurden(): boolean {
    return performance.now() - this.overflowedAt >= OVERFLOW_MS;
  }

  /** @param transmit sends the statement, after this SQL of ours. */
  async send(query: PostgresQuery, how: Sending, transmit: (before: string) => Promise<unknown>): Promise<Sent> {
    const { connection } = this;
    const { kind, code, source, isUnguarded } = query;
    const changesRows = kind === 'rows' || kind === 'other';
    try {
      const result = await transmit(isUnguarded ? '' : `${this.mayRelease ? 'RELEASE lockstep;' : ''}${SAVEPOINT}`);
      if (!isUnguarded) {
        // Releasing ours would take a savepoint of the file's with it.
        this.mayRelease = kind !== 'savepoint' && !code.includes('savepoint');
        if (changesRows && !code.startsWith('select') && ++this.subtransactions === LISTED_SUBTRANSACTIONS) {
          this.overflowedAt = performance.now();
        }
      }
      if (connection.transaction === 'none') return { result };

      const locks = performance.now() - this.countedLocksAt >= COUNT_LOCKS_EVERY_MS;
      const deferred = changesRows && (this.routines.hasDeferredTriggers || /\bdeferred\b/.test(source));
      const finding = await findAfterStatement(connection, { deferred, locks });
      if (locks) this.countedLocksAt = performance.now();
      const fires = finding === 'deferred triggers' || /\bset constraints\b/.test(source);
      if (fires && how === 'send-as-if-alone') await connection.query(FIRE_DEFERRED);
      return { result, finding: finding ?? (this.isBurden ? 'many subtransactions' : undefined) };
    } catch (error) {
      // The latest savepoint may be an earlier statement's, whose work would go with it.
      if (isUnguarded || fieldOf(error, 'precedesStatement')) throw error;
      if (connection.transaction === 'failed') await connection.query('ROLLBACK TO lockstep');
      this.mayRelease = true;
      throw error;
    }
  }
}

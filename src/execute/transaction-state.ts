import type { Log } from '../log/log';
import { type Action, type Event, NONE, type Policy, type State, type Transaction } from './policy';
import type { StartingMode } from './step';

/** Where a file and each of its connections stand. Only the policy changes it. */
export class TransactionState {
  /** Why the file runs without a transaction of Lockstep's. */
  notAtomic?: string;
  private file: Omit<State, 'transaction'>;
  private readonly transactions = new Map<object, Transaction>();

  constructor(
    private readonly policy: Policy,
    { mode, hasCommitted = false, because }: StartingMode,
    private readonly log: Log,
    private readonly migration: string,
  ) {
    this.file = { mode, hasCommitted, hasRunCode: false };
    this.notAtomic = because;
  }

  get mode(): State['mode'] {
    return this.file.mode;
  }

  get hasCommitted(): boolean {
    return this.file.hasCommitted;
  }

  /** How many connections the file has used. */
  get sessionCount(): number {
    return this.transactions.size;
  }

  of(session: object): Transaction {
    return this.transactions.get(session) ?? NONE;
  }

  /**
   * Gives what the session has to do now.
   * @param cancelled is whether the query at hand had begun to run, and so does part of its work twice.
   */
  apply(session: object, event: Event, cancelled = false): Action[] {
    const { mode, hasCommitted, hasRunCode } = this.file;
    const { state, actions, because } = this.policy(
      { mode, hasCommitted, hasRunCode, transaction: this.of(session) },
      event,
    );
    this.file = state;
    this.transactions.set(session, state.transaction);
    if (mode !== 'never' && state.mode === 'never' && event.type !== 'failure') {
      this.notAtomic = because;
      const again = cancelled ? '. Its running statement was cancelled, and is sent again' : '';
      const message = `The rest of ${this.migration} runs without a transaction: ${because}${again}`;
      this.log[mode === 'always' ? 'warn' : 'info']('transaction.ended', message, {
        migration: this.migration,
        cancelled,
      });
    }
    return actions;
  }
}

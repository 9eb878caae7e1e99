import type { Dialect } from '../../base/dialect';
import { fieldOf, messageOf } from '../../base/errors';
import type { Execute } from '../../execute/interceptor';
import { parseQuery, type Statement } from '../../sql/statement';
import { digestOfRows, revivedAnswer } from './answers';
import { keyOf } from './keys';
import type { Entry, ResumeRecord } from './record';
import { isHarmless, settingsIn } from './roles';
import { MovedClock } from './times';

// Another branch of a Promise.all has this long to send the statement that is next in the record.
const PATIENCE_MS = 1000;
const READS_ERROR = /\.(?:fields|errors|detail|sqlMessage)\b/;

interface Host {
  dialect: Dialect;
  /** Whether the file's text has this. */
  mentions(pattern: RegExp): boolean;
  /** Fails the file, and throws. */
  stop(why: string, before: Statement): Promise<never>;
  /** Ends the attempt, and throws. */
  refuse(why: string, before?: Statement): Promise<never>;
  /** All in the record have come, and the first change is about to go out. */
  goLive(): Promise<void>;
}

/** Answers a file from its record. Whatever could change the database waits until the record is used up. */
export class Replayer {
  private readonly left: Entry[];
  private readonly sleepers = new Set<(isWoken: boolean) => void>();
  /** Statements that are being sent again. */
  private busy = 0;
  private live?: Promise<void>;
  /** "unknown" where the statement may have given the id itself, which the server does not count. */
  private lastInsertId?: string;
  private readonly clock = new MovedClock();
  private hasJustSkipped = false;

  constructor(
    private readonly progress: ResumeRecord,
    private readonly host: Host,
  ) {
    this.left = [...progress.entries];
  }

  /** The first that the file has yet to send. */
  get missing(): Entry | undefined {
    return this.left.find(({ isRequired }) => isRequired);
  }

  async relay(statements: Statement[], execute: Execute): Promise<unknown> {
    const results: unknown[] = [];
    for (const [at, statement] of statements.entries()) {
      const entry = await this.turnOf(statement);
      if (entry === 'live') {
        await this.checkTimes(statements.slice(at));
        await (this.live ??= this.goLive(statement, execute));
        const rest = await execute(statements.slice(at));
        return at === 0 ? rest : [...results, rest].flat();
      }
      try {
        if (entry === 'new') await this.checkTimes([statement]);
        results.push(await (entry === 'new' ? execute([statement]) : this.answer(entry, statement, execute)));
      } finally {
        this.busy--;
        for (const wake of this.sleepers) wake(true);
      }
    }
    return results.length === 1 ? results[0] : results.flat();
  }

  private async checkTimes(statements: Statement[]): Promise<void> {
    for (const statement of statements) {
      const why = this.clock.objectionTo(statement, this.host.dialect);
      if (why) await this.host[this.live ? 'stop' : 'refuse'](why, statement);
    }
  }

  /** Unless it gives "live", it has counted the statement as busy. */
  private async turnOf(statement: Statement): Promise<Entry | 'new' | 'live'> {
    let key: string | undefined;
    for (let isStalled = false; ; isStalled = !(await this.sleep()) && this.busy === 0) {
      const { missing } = this;
      if (!missing && this.busy === 0) return 'live';
      if (!missing) continue;
      key ??= keyOf(this.progress.salt, statement);
      const due = this.left.indexOf(missing);
      const at = this.left.findIndex((entry) => entry.key === key);
      if (at >= 0 && at <= due) {
        this.busy++;
        // What was optional before a required one will not be asked for any more.
        return (at === due ? this.left.splice(0, at + 1) : this.left.splice(at, 1)).at(-1)!;
      }
      if (isHarmless(statement, this.host.dialect) && (at < 0 || isStalled)) {
        this.busy++;
        return 'new';
      }
      if (isStalled) {
        const why = 'a statement that had finished now differs or is missing, if only in a random value or a date';
        await this.host.refuse(`${why}: ${missing.shown}`);
      }
    }
  }

  private sleep(): Promise<boolean> {
    return new Promise((resolve) => {
      const wake = (isWoken: boolean): void => {
        clearTimeout(timer);
        this.sleepers.delete(wake);
        resolve(isWoken);
      };
      const timer = setTimeout(wake, PATIENCE_MS, false);
      this.sleepers.add(wake);
    });
  }

  private async answer(entry: Entry, statement: Statement, execute: Execute): Promise<unknown> {
    const { role, answer, error, ends } = entry;
    const { dialect } = this.host;
    this.hasJustSkipped = role === 'change';
    if (!error && role !== 'change' && role !== 'lookup') return this.sendAgain(entry, statement, execute);

    if (!error) for (const setting of settingsIn(statement, dialect)) await this.sendAgain(entry, setting, execute);
    if (ends) await execute(parseQuery(ends, dialect));
    if (String(error?.message).concat(String(error?.detail)).includes('***') && this.host.mentions(READS_ERROR)) {
      await this.host.refuse('it looks into an error that it caught, whose values Lockstep does not store');
    }
    if (error) throw Object.assign(new Error(), error, { sqlMessage: error.message });
    const result = revivedAnswer(answer as Buffer, role === 'change' ? statement : undefined);
    if (role !== 'change') return result;
    this.clock.skipped(statement);
    // PostgreSQL gives none, nor does MySQL with RETURNING, or for what a routine inserts.
    const given = statement.kind === 'other' ? undefined : (fieldOf(result, 'insertId') as number | undefined);
    const id = String(given ?? 0);
    const mayBeGiven =
      new RegExp(`\\b${id}\\b`).test(`${statement.text} ${String(statement.values)}`) ||
      /\b(?:select|update)\b/.test(statement.code);
    if (given === undefined && statement.kind !== 'schema') this.lastInsertId = 'unknown';
    if (id !== '0') this.lastInsertId = mayBeGiven ? 'unknown' : id;
    return result;
  }

  private async sendAgain({ role, answer, shown }: Entry, statement: Statement, execute: Execute): Promise<unknown> {
    // The transaction that held it is over, and the table may have another name by now.
    if (this.host.dialect === 'postgres' && /^lock\b[^;]*$/.test(statement.code)) return { rows: [] };
    const result = await execute([statement]).catch((error) =>
      this.host.refuse(`a statement that has to be sent again now fails (${messageOf(error)})`),
    );
    if (role === 'read' && digestOfRows(this.progress.salt, result) !== answer) {
      await this.host.refuse(
        `the rows that it had read have changed, perhaps by its own writes, and Lockstep stores none: ${shown}`,
      );
    }
    return result;
  }

  private async goLive(first: Statement, execute: Execute): Promise<void> {
    if (this.hasJustSkipped && /\b(?:row_count|warning_count|warnings)\b/.test(first.code)) {
      await this.host.refuse('it asks the server about a statement that was not sent again');
    }
    if (this.lastInsertId === 'unknown') {
      if (this.host.mentions(/last_insert_id|currval|lastval|@@identity/i)) {
        await this.host.refuse('it asks for the last id that its session made, which is not known');
      }
    } else if (this.lastInsertId) {
      const text = `DO LAST_INSERT_ID(${BigInt(this.lastInsertId)})`;
      await execute([{ text, code: 'select 1', kind: 'read', multiple: false }]);
    }
    await this.host.goLive();
  }
}

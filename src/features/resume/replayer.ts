import type { Dialect } from '../../base/dialect';
import { fieldOf, messageOf } from '../../base/errors';
import type { Execute } from '../../execute/interceptor';
import { factsWith, type TableName } from '../../sql/facts';
import { HIDDEN } from '../../sql/mask';
import { control } from '../../sql/query-parser';
import type { Statement } from '../../sql/statement';
import { digestOfRows, revivedAnswer } from './answers';
import { textOf } from './conditions';
import { keyOf } from './keys';
import type { Entry, ResumeRecord } from './record';
import { obstacleIn, roleOf, settingsIn } from './roles';
import type { StaleWork } from './stale-work';
import { MovedClock } from './times';

// Another branch of a Promise.all has this long to send the statement that is next in the record.
const PATIENCE_MS = 1000;
const CLOCK_REMEDY =
  'If the later time does this statement no harm, move it to a new migration, and resume without it.';
export const STALE_REMEDY =
  'Bring that work up to date by hand, with nothing writing to the table, and then run it again with --accept-stale (MIGRATE_ACCEPT_STALE).';

/** Why one of the remaining statements must not be sent. */
export interface Objection {
  why: string;
  remedy?: string;
  statement?: string;
}

interface Host {
  dialect: Dialect;
  acceptsStale: boolean;
  leadElsewhere(reads: TableName[]): Promise<boolean>;
  /** Both end the attempt and throw. `refuse` is used while the resume has changed nothing, and `stop` after that. */
  stop(objection: Objection): Promise<never>;
  refuse(objection: Objection): Promise<never>;
  /** Called once, when the file has repeated all of the record and its first new statement is about to be sent. */
  goLive(): Promise<void>;
}

/** Answers a file's queries from its record. A query that is not in the record waits until the record is used up. */
export class Replayer {
  private readonly left: Entry[];
  private readonly sleepers = new Set<(isWoken: boolean) => void>();
  /** The number of recorded statements that are being answered or sent again at this moment. */
  private busy = 0;
  private prepared?: Promise<void>;
  private live?: Promise<void>;
  /**
   * What LAST_INSERT_ID() would return if the skipped statements had run. It is "unknown" if an INSERT may have
   * supplied the id itself, since LAST_INSERT_ID() reports only generated ids.
   */
  private lastInsertId?: string;
  private readonly clock = new MovedClock();
  private hasJustSkipped = false;
  /** The file has been given an error whose values are not stored. */
  private hasHiddenValues = false;

  constructor(
    private readonly record: ResumeRecord,
    private readonly stale: StaleWork,
    private readonly host: Host,
  ) {
    this.left = [...record.entries];
  }

  /** The first required entry that the file has yet to send. */
  get missing(): Entry | undefined {
    return this.left.find(({ isRequired }) => isRequired);
  }

  async relay(statements: Statement[], execute: Execute): Promise<unknown> {
    const results: unknown[] = [];
    for (const [at, statement] of statements.entries()) {
      const entry = await this.turnOf(statement);
      if (entry === 'live') {
        const rest = await this.sendLive(statements.slice(at), execute);
        return at === 0 ? rest : [...results, rest].flat();
      }
      try {
        results.push(await this.answer(entry, statement, execute));
      } finally {
        this.busy--;
        for (const wake of this.sleepers) wake(true);
      }
    }
    return results.length === 1 ? results[0] : results.flat();
  }

  /**
   * Waits until the statement is the next in the record, or the record is used up. When it returns an entry it has
   * raised `busy`, which the caller must lower.
   */
  private async turnOf(statement: Statement): Promise<Entry | 'live'> {
    let key: string | undefined;
    for (let isStalled = false; ; isStalled = !(await this.sleep()) && this.busy === 0) {
      const { missing } = this;
      if (!missing && this.busy === 0) return 'live';
      if (!missing) continue;
      key ??= keyOf(this.record.salt, statement);
      const due = this.left.indexOf(missing);
      const at = this.left.findIndex((entry) => entry.key === key);
      if (at >= 0 && at <= due) {
        this.busy++;
        // Once a required entry has come, the optional ones before it will not be asked for, and are dropped.
        return (at === due ? this.left.splice(0, at + 1) : this.left.splice(at, 1)).at(-1)!;
      }
      if (isStalled) {
        const why =
          'a query is new, or one that had finished now differs or is missing, if only in a random value or a date';
        await this.host.refuse({ why: `${why}. Next in the record is: ${missing.shown}`, statement: statement.text });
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
    const { answer, error, ends } = entry;
    const { facts } = statement;
    // A record that an earlier release wrote may have taken a read for something else.
    const role = roleOf(facts) === 'read' ? 'read' : entry.role;
    this.hasJustSkipped = role === 'change';
    if (!error && role !== 'change' && role !== 'lookup') return this.sendAgain({ ...entry, role }, statement, execute);

    if (!error) for (const setting of settingsIn(statement)) await this.sendAgain(entry, setting, execute);
    if (ends) await execute([control(ends)]);
    this.hasHiddenValues ||= String(error?.message).concat(String(error?.detail)).includes(HIDDEN);
    if (error) throw Object.assign(new Error(), error, { sqlMessage: error.message });
    const result = revivedAnswer(answer as Buffer, role === 'change' ? statement : undefined);
    if (role !== 'change') return result;

    const obstacle = facts.isSelect && obstacleIn(statement, result);
    if (obstacle) await this.host.refuse({ why: `${obstacle}: ${entry.shown}` });
    this.clock.skipped(statement);
    if (!entry.isRolledBack) this.stale.skipped(facts);
    this.noteLastId(statement, result);
    return result;
  }

  private async sendAgain({ role, answer, shown }: Entry, statement: Statement, execute: Execute): Promise<unknown> {
    // LOCK TABLE is not sent again. The transaction that it protected is over, and a later statement may have renamed
    // the table.
    if (statement.facts.needsTransaction && statement.facts.locks.length) return { rows: [] };
    const result = await execute([statement]).catch((error) =>
      this.host.refuse({ why: `a statement that has to be sent again now fails (${messageOf(error)})` }),
    );
    const digestOf = (rows: unknown): unknown => digestOfRows(this.record.salt, rows);
    if (role === 'read' && digestOf(result) !== (Buffer.isBuffer(answer) ? digestOf(revivedAnswer(answer)) : answer)) {
      const why = 'the rows that it had read have changed, perhaps by its own writes, and Lockstep stores none';
      await this.host.refuse({ why: `${why}: ${shown}` });
    }
    return result;
  }

  private noteLastId({ text, values, facts }: Statement, result: unknown): void {
    // There is no insertId on PostgreSQL, nor on MySQL with RETURNING or for the rows that a routine inserts.
    const given = facts.kind === 'other' ? undefined : (fieldOf(result, 'insertId') as number | undefined);
    const id = String(given ?? 0);
    const mayBeGiven = !facts.onlyAddsRows || new RegExp(`\\b${id}\\b`).test(`${text} ${String(values)}`);
    if (given === undefined && facts.kind !== 'schema') this.lastInsertId = 'unknown';
    if (id !== '0') this.lastInsertId = mayBeGiven ? 'unknown' : id;
  }

  private async sendLive(statements: Statement[], execute: Execute): Promise<unknown> {
    await (this.prepared ??= this.prepare(execute));
    for (const statement of statements) {
      const objection = this.objectionTo(statement);
      if (objection) await this.host[this.live ? 'stop' : 'refuse']({ ...objection, statement: statement.text });
      this.hasJustSkipped = false;
    }
    await (this.live ??= this.host.goLive());
    const result = await execute(statements);
    if (this.lastInsertId === 'unknown') this.noteLastId(statements.at(-1)!, result);
    return result;
  }

  private async prepare(execute: Execute): Promise<void> {
    const { stale, host, lastInsertId } = this;
    stale.mayHaveReadAny ||= stale.reads.length > 0 && (await host.leadElsewhere(stale.reads));
    if (!lastInsertId || lastInsertId === 'unknown') return;
    await execute([{ text: `DO LAST_INSERT_ID(${BigInt(lastInsertId)})`, facts: factsWith({ kind: 'read' }) }]);
  }

  private objectionTo(statement: Statement): Objection | undefined {
    const { text, values, facts } = statement;
    if (this.hasJustSkipped && facts.looksBack) {
      return { why: 'it asks the server about a statement that was not sent again' };
    }
    // On MySQL, LAST_INSERT_ID() may also be called in the text of a prepared statement, or in a procedure.
    const mayAskLastId = facts.asksLastId || /last_insert_id/i.test(text) || fieldOf(facts, 'procedure');
    if (this.lastInsertId === 'unknown' && mayAskLastId) {
      return { why: 'it asks for the last id that its session made, which is not known' };
    }
    if (this.hasHiddenValues && [text, ...[values].flat().map(textOf)].some((part) => part.includes(HIDDEN))) {
      return { why: 'it uses the values in an error that it caught, which Lockstep does not store' };
    }
    const late = this.clock.objectionTo(statement, this.host.dialect);
    if (late) return { why: late, remedy: CLOCK_REMEDY };
    const stale = this.host.acceptsStale ? undefined : this.stale.objectionTo(facts);
    return stale ? { why: stale, remedy: STALE_REMEDY } : undefined;
  }
}

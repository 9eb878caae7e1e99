import type { Dialect } from '../../base/dialect';
import { messageOf } from '../../base/errors';
import type { Query, Sent, SessionDriver } from '../../database/session-driver';
import type { Answered, AttemptView, Interceptor, Outgoing } from '../../execute/interceptor';
import { listSome } from '../../log/log';
import type { SchemaObject } from '../../schema/schema';
import { isTransactionControl } from '../../sql/facts';
import { tokensOf } from '../../sql/tokens';
import { withValues } from './values';

// PostgreSQL's lock modes, weakest first. ACCESS SHARE, which a plain read takes, is left out, since it blocks no reads
// or writes.
const MODES = {
  RowShareLock: 'ROW SHARE',
  RowExclusiveLock: 'ROW EXCLUSIVE',
  ShareUpdateExclusiveLock: 'SHARE UPDATE EXCLUSIVE',
  ShareLock: 'SHARE',
  ShareRowExclusiveLock: 'SHARE ROW EXCLUSIVE',
  ExclusiveLock: 'EXCLUSIVE',
  AccessExclusiveLock: 'ACCESS EXCLUSIVE',
};

/** Makes a SQL comment. Line breaks are removed, since the text after one would be read as SQL. */
export function comment(text: string): string {
  return `-- ${text.replace(/[\r\n]+/g, ' ')}`;
}

function ended(sql: string, { parts }: Query, dialect: Dialect): string {
  const text = sql.replace(/;$/, '');
  // Its last line may be a comment, which would swallow the semicolon.
  const body = /(?:--|#).*$/.test(text) ? `${text}\n` : text;
  // MySQL's client would cut a routine at the first semicolon of its body.
  const hasBody = dialect === 'mysql' && !parts && tokensOf(text, dialect).includes(';');
  return hasBody ? `DELIMITER ;;\n${body};;\nDELIMITER ;` : `${body};`;
}

/** Writes down what one file sends, with the transactions that Lockstep puts around it. */
export class FilePlan implements Interceptor {
  readonly name: string;
  private readonly lines: string[] = [];
  /** The tables whose rows have come back to the file. */
  private readonly read = new Set<string>();
  /** For each session with an open transaction in the plan, the locks that the plan has already mentioned in it. */
  private readonly open = new Map<SessionDriver, Set<string>>();
  private readonly held = new Map<SessionDriver, string[] | undefined>();
  private readonly sessions: SessionDriver[] = [];
  private session = 0;

  /**
   * @param older are the tables and views that the real database already has. Only their locks are shown, since nobody
   * waits for a lock on a new table.
   */
  constructor(
    private readonly attempt: AttemptView,
    private readonly older: SchemaObject[],
  ) {
    this.name = attempt.step.migration.name;
  }

  /** The reason why the migration may send different SQL to the real database, if there is one. */
  get whyItMayDiffer(): string | undefined {
    const { script } = this.attempt.step;
    if (script.backfill) return 'It is a backfill, which sends such statements for each batch of rows.';
    if (script.externalAccess) {
      return `It ${script.externalAccess}, and what it sends over another connection is not shown.`;
    }
    return this.read.size && !script.isSql ? `It reads rows of ${listSome([...this.read])}.` : undefined;
  }

  text(): string {
    const { step } = this.attempt;
    const why = this.whyItMayDiffer;
    const head = [
      comment(`${this.name}${step.migration.file!.isPostDeploy ? ', after the rollout' : ''}`),
      ...(why ? [comment(`DEPENDS ON ROWS, so its SQL may differ. ${why}`)] : []),
    ];
    const body = [...this.lines, ...[...this.open.keys()].map(() => 'COMMIT;')];
    return [...head, ...(body.length ? body : [comment('It sends nothing.')])].join('\n');
  }

  /**
   * Asks PostgreSQL which locks the statement took. That works only in an open transaction, since they are otherwise
   * released by the time the statement returns.
   */
  async send({ driver }: Outgoing, next: () => Promise<Sent>): Promise<Sent> {
    const sent = await next();
    const isSeen = driver.status === 'open' && this.attempt.database.engine.hasTransactionalDdl;
    this.held.set(driver, isSeen ? await this.locksHeld(driver) : undefined);
    return sent;
  }

  answered({ driver, query, how, outcome, error }: Answered): void {
    const { facts } = query;
    const { dialect } = this.attempt.parser;
    if (outcome === 'refused' || outcome === 'busy') return;
    // A read of no table outside the catalog, such as one of Sequelize's own look-ups, is left out of the plan.
    if (facts.kind === 'read' && facts.reads.length === 0) return;
    const sql = withValues(query, dialect).trim();
    if (outcome !== 'done') {
      return void this.lines.push(comment(`Fails, and the file goes on (${messageOf(error)}): ${sql}`));
    }
    const givesRows = facts.isSelect ?? (facts.kind === 'read' || tokensOf(query.text, dialect).includes('returning'));
    for (const { name } of givesRows ? [...facts.reads, ...facts.writes] : []) this.read.add(name);

    this.noteSession(driver);
    const isInTransaction = driver.status !== 'none' && how !== 'send-single' && how !== 'check-commit';
    if (isInTransaction && !this.open.has(driver)) {
      this.open.set(driver, new Set());
      if (!isTransactionControl(facts)) this.lines.push('BEGIN;');
    }
    const named = this.open.get(driver) ?? new Set();
    const locks = (this.held.get(driver) ?? this.locksNamedBy(query)).filter((lock) => !named.has(lock));
    for (const lock of locks) named.add(lock);
    if (locks.length) this.lines.push(comment(`Locks ${locks.join(', ')}`));
    this.lines.push(ended(sql, query, dialect));
    if (query.copyData !== undefined) this.lines.push(`${query.copyData}\\.`);
    if (!isInTransaction || facts.kind === 'commit') this.open.delete(driver);
  }

  committed(driver: SessionDriver): void {
    if (!this.open.delete(driver)) return;
    this.noteSession(driver);
    this.lines.push('COMMIT;');
  }

  private noteSession(driver: SessionDriver): void {
    if (!this.sessions.includes(driver)) this.sessions.push(driver);
    const session = this.sessions.indexOf(driver);
    if (session !== this.session) this.lines.push(comment(`On its connection number ${session + 1}:`));
    this.session = session;
  }

  private async locksHeld({ connection }: SessionDriver): Promise<string[]> {
    const rows = await connection.query<{ id: string; mode: string }>(
      `SELECT relation::text AS id, mode FROM pg_catalog.pg_locks WHERE pid = pg_catalog.pg_backend_pid() AND locktype = 'relation'`,
    );
    return this.older.flatMap(({ id, name }) => {
      const modes = rows.filter((row) => row.id === String(id)).map(({ mode }) => mode);
      const strongest = Object.entries(MODES).findLast(([mode]) => modes.includes(mode));
      return strongest ? `${name} (${strongest[1]})` : [];
    });
  }

  private locksNamedBy({ facts }: Query): string[] {
    const isOlder = (name: string): boolean =>
      this.older.some(({ bare }) => bare?.toLowerCase() === name.toLowerCase());
    const isMysql = this.attempt.parser.dialect === 'mysql';
    const locks = [
      ...facts.locks.map(({ table, mode }) => ({ name: table.name, mode: isMysql ? 'metadata lock' : mode })),
      ...facts.writes.map(({ name }) => ({ name, mode: isMysql ? 'the rows that it goes through' : 'ROW EXCLUSIVE' })),
    ];
    return [...new Set(locks.filter(({ name }) => isOlder(name)).map(({ name, mode }) => `${name} (${mode})`))];
  }
}

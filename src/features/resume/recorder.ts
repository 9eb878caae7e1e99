import { randomUUID } from 'node:crypto';
import { detailsOf, driverErrorOf, shorten } from '../../base/errors';
import type { Run } from '../../context/run';
import type { Query, SessionDriver } from '../../database/session-driver';
import type { Answered } from '../../execute/interceptor';
import { hasLiterals } from '../../sql/mask';
import { splitSql } from '../../sql/split';
import type { Facts } from '../../sql/facts';
import type { QueryParser } from '../../sql/query-parser';
import type { Statement } from '../../sql/statement';
import { namesIn } from '../../sql/tokens';
import { digestOfRows, rowsOf, storedAnswer } from './answers';
import { keyOf } from './keys';
import { type Entry, MOST_STATEMENTS, type ResumeRecord, TOO_LONG } from './record';
import { obstacleIn, roleOf } from './roles';

const SHOWN_LENGTH = 300;
// How much of a statement's text is kept. It is more than is shown, since masking needs the text beyond the cut, and
// the names of the objects that a statement touches may come late in it.
const KEPT_LENGTH = { rows: 2000, other: 100_000 };

const ISSUED_AT = Symbol('issued at');
type Issued = Statement & { [ISSUED_AT]?: number };

/** The raw form of an entry. Its key and its masked text are worked out only if a record has to be written. */
interface Note extends Omit<Entry, 'shown' | 'key'> {
  key(): string;
  text: string;
  facts: Facts;
  obstacle?: string;
  /** It has values besides those that `text` shows. */
  hasValues: boolean;
  thrown?: unknown;
  /** A result with no rows. Nothing will modify it, so serializing it can wait until a record is written. */
  result?: unknown;
  /** A later statement of its transaction may have made MySQL commit it implicitly. */
  isUncertain?: boolean;
  /** How many notes there were when the file sent it. */
  issuedAt: number;
  /** How many notes there were when its transaction ended. */
  endedAt?: number;
}

export interface Summary extends Omit<ResumeRecord, 'shapes' | 'inDoubt'> {
  obstacle?: string;
  /** Some statement had a value, or gave one. */
  hasValues: boolean;
  /**
   * Words that may be names of objects, or may be users' values. They are stored only if the catalog has such a name.
   */
  guesses: string[];
}

/** Keeps what a file sends, and follows which of it has committed. */
export class Recorder {
  /** Rows were changed, and then rolled back. */
  hasTakenBack = false;
  private readonly salt: string;
  private readonly notes: Note[] = [];
  /** The statements in each connection's open transaction. */
  private readonly open = new Map<SessionDriver, Note[]>();
  private readonly builds: string[] = [];
  /** The number of notes at the last commit of a change. A resume has to get past that many. */
  private committedUpTo = 0;
  private obstacle?: string;

  /** @param earlier is the record of the failed run, if this run resumes one. */
  constructor(
    private readonly run: Run,
    private readonly parser: QueryParser,
    private readonly earlier?: ResumeRecord,
  ) {
    this.salt = earlier?.salt ?? randomUUID();
  }

  issued(statement: Issued): void {
    statement[ISSUED_AT] = this.notes.length;
  }

  answered(answer: Answered): void {
    const { driver, query, outcome, statusBefore, isFinal } = answer;
    const { facts } = query;
    if (query.batched && this.notes.length < MOST_STATEMENTS) {
      const singles =
        outcome === 'done' ? [...splitSql(query.text, 'postgres')].map((part) => this.parser.statementOf(part)) : [];
      for (const single of singles) this.answered({ ...answer, query: single });
      if (singles.length) return;
    }
    if (outcome === 'partial') this.obstacle ??= 'the statement that failed may have taken effect in part';
    if (this.notes.length >= MOST_STATEMENTS) return void (this.obstacle = TOO_LONG);
    if (outcome !== 'done' && facts.concurrent) this.builds.push(...namesIn(query.text, 'postgres'));
    this.hasTakenBack ||= outcome !== 'done' && facts.kind === 'rows';

    // If notes are still open though no transaction was, Sequelize has discarded the connection, which rolled them
    // back.
    if (statusBefore === 'none') this.end(driver, 'ROLLBACK');
    const ending = this.endingOf(answer);
    const open = this.open.get(driver) ?? [];
    const note = isFinal && outcome !== 'busy' ? this.noteOf(answer) : undefined;
    if (note) {
      if (statusBefore !== 'none' && driver.status === 'none') note.ends = ending;
      if (outcome === 'done' && facts.savepoint?.action === 'rollback') this.rolledBackTo(note, open);
      // The statement that ends a transaction with changes must come again at the same place in a resume, since reads
      // on other connections did not see those changes before it.
      note.isRequired ||= (ending === 'ROLLBACK' || facts.kind === 'commit') && open.some(isChange);
      this.notes.push(note);
      open.push(note);
    }
    this.open.set(driver, open);
    if (ending) this.end(driver, ending);
    else if (!this.isPostgres && facts.outside && outcome === 'done') {
      for (const other of open) other.isUncertain = true;
    }
  }

  end(driver: SessionDriver, ending: 'COMMIT' | 'ROLLBACK'): void {
    const changes = this.open.get(driver)?.filter(isChange) ?? [];
    this.open.delete(driver);
    for (const change of changes) change.endedAt = this.notes.length;
    if (ending === 'ROLLBACK') this.takeBack(changes);
    else if (changes.length) this.committedUpTo = this.notes.length;
  }

  /** Makes the entry for a statement that is yet to be sent, as if it had succeeded. */
  entryFor(query: Query): Entry {
    const result = this.isPostgres ? { rows: [], rowCount: null } : { affectedRows: 0, insertId: 0 };
    return this.toEntry(this.noteOf({ query, result, outcome: 'done' }));
  }

  /**
   * @param isBeforeNext is true for a record that is written ahead of a statement. It then also covers the statements
   * since the last commit.
   */
  summary(cause?: unknown, isBeforeNext = false): Summary {
    const { dialect } = this.run.settings.target;
    const upTo = isBeforeNext ? this.notes.length : this.committedUpTo;
    // A resume replays an error only if the file caught it and went on to make a change. Any other statement that
    // failed is left out of the record, so that it is sent to the server again.
    const wentOnFrom = isBeforeNext
      ? upTo
      : Math.max(
          ...this.notes
            .slice(0, upTo)
            .filter((note) => isChange(note) || (note.isRequired && note.role === 'control'))
            .map((note) => note.issuedAt),
        );
    const isFatal = ({ thrown, isRequired }: Note, at: number): boolean =>
      !!thrown && !isRequired && (thrown === driverErrorOf(cause) || at >= wentOnFrom);
    const notes = this.notes.slice(0, upTo).filter((note, at) => !isFatal(note, at));
    const unended = notes.filter((note) => isChange(note) && (note.endedAt ?? Infinity) > upTo);
    if (!isBeforeNext) this.takeBack([...this.open.values()].flat().filter(isChange));
    const blocking = notes.find((note) => note.obstacle);
    const obstacle =
      this.obstacle ??
      (blocking && `${blocking.obstacle}: ${this.shown(blocking.text)}`) ??
      (unended.length ? 'a transaction was rolled back after changes beside it had committed' : undefined);

    const namesOf = (isWanted: (note: Note) => boolean): string[] =>
      notes.filter((note) => note.role === 'change' && isWanted(note)).flatMap(({ text }) => namesIn(text, dialect));
    // A DO block and a query of the catalog have their names inside strings, so every word of theirs is taken.
    const wordsOf = (isWanted: (note: Note) => boolean): string[] =>
      notes.filter(isWanted).flatMap(({ text }) => text.toLowerCase().match(/\w+/g) ?? []);
    return {
      salt: this.salt,
      entries: [...(this.earlier?.entries ?? []), ...notes.map((note) => this.toEntry(note))],
      names: [
        ...new Set([
          ...(this.earlier?.names ?? []),
          ...namesOf(({ facts }) => facts.kind === 'schema'),
          ...wordsOf(({ role }) => role === 'lookup'),
        ]),
      ],
      guesses: [
        ...new Set([
          ...namesOf(({ facts }) => facts.kind !== 'schema'),
          ...wordsOf(({ facts }) => facts.kind === 'other' || !!facts.isBlock),
        ]),
      ],
      builds: this.builds,
      hasValues:
        !!this.earlier ||
        notes.some((note) => note.hasValues || !!note.thrown || !!note.answer || hasLiterals(note.text, dialect)),
      obstacle,
    };
  }

  private get isPostgres(): boolean {
    return this.run.settings.target.dialect === 'postgres';
  }

  /** How the statement ended a transaction, if it did. A statement outside any transaction counts as one of its own. */
  private endingOf({ driver, query, how, outcome, statusBefore }: Answered): Entry['ends'] {
    const { kind, outside } = query.facts;
    const isDone = outcome === 'done';
    if (isDone && (kind === 'rollback' || (kind === 'commit' && statusBefore === 'failed'))) return 'ROLLBACK';
    if (isDone && kind === 'commit') return how === 'check-commit' ? undefined : 'COMMIT';
    if (isDone && kind === 'begin' && !this.isPostgres) return 'COMMIT';
    if (driver.status !== 'none') return undefined;
    // On MySQL a schema change commits what came before it, even if it then fails.
    return isDone || (!this.isPostgres && outside && kind !== 'commit') ? 'COMMIT' : 'ROLLBACK';
  }

  private rolledBackTo(rollback: Note, open: Note[]): void {
    const { name } = rollback.facts.savepoint!;
    const at = open.findLastIndex(({ facts: { savepoint } }) => savepoint?.action === 'set' && savepoint.name === name);
    if (at < 0) return;
    rollback.isRequired = true;
    this.takeBack(open.slice(at).filter(isChange));
  }

  private takeBack(changes: Note[]): void {
    for (const change of changes) {
      change.isRolledBack = this.hasTakenBack = true;
      if (change.isUncertain) this.obstacle ??= 'a statement in its transaction may have committed';
    }
  }

  private noteOf({ query, outcome, result, error }: Pick<Answered, 'query' | 'outcome' | 'result' | 'error'>): Note {
    const { facts } = query;
    const role = roleOf(facts);
    const length = KEPT_LENGTH[facts.kind === 'rows' ? 'rows' : 'other'];
    const identify = (): string => keyOf(this.salt, query);
    // The key is computed at once if that could not be done later: a long text is not kept whole, and the file may
    // modify the values that it bound.
    const known = query.text.length > length || query.values || query.copyData ? identify() : undefined;
    const note: Note = {
      key: known ? constant(known) : identify,
      role,
      facts,
      hasValues: known !== undefined,
      issuedAt: (query as Issued)[ISSUED_AT] ?? this.notes.length,
      isRequired: outcome === 'done' && (role === 'change' || role === 'setting'),
      // The text is copied through a Buffer, since V8 keeps the whole string in memory for as long as a slice of it
      // lives.
      text: query.text.length > length ? Buffer.from(query.text.slice(0, length)).toString() : query.text,
    };
    if (outcome !== 'done') return { ...note, thrown: error ?? new Error() };

    if (role === 'read') note.answer = digestOfRows(this.salt, result);
    if (role === 'change' || role === 'lookup') {
      if (rowsOf(result).length === 0) note.result = result;
      else note.answer = storedAnswer(result, role === 'change' ? query : undefined);
    }
    const isLost = !note.answer && !note.result && role !== 'setting' && role !== 'control';
    note.obstacle =
      obstacleIn(query, result) ?? (isLost ? 'it read rows that Lockstep cannot give it again' : undefined);
    return note;
  }

  private shown(text: string): string {
    const masked = this.run.secrets.redactSql(shorten(text, 10_000), false);
    return shorten(masked.replace(/\s+/g, ' ').trim().replace(/;$/, ''), SHOWN_LENGTH);
  }

  private toEntry(note: Note): Entry {
    const { role, isRequired, answer, ends, isRolledBack, text, thrown, result } = note;
    const { secrets } = this.run;
    const shown = isRequired || role === 'read' ? this.shown(text) : '';
    const entry: Entry = {
      key: note.key(),
      role,
      isRequired,
      answer: result ? storedAnswer(result) : answer,
      ends,
      isRolledBack,
      shown,
    };
    if (!thrown) return entry;
    const said = Object.entries(detailsOf(thrown).database ?? {}).filter(([field]) => !/where|internal/.test(field));
    const masked = said.map(([field, value]) => [
      field,
      typeof value === 'string' ? secrets.redact(value, false) : value,
    ]);
    return { ...entry, error: Object.fromEntries(masked) as Entry['error'] };
  }
}

// This is a separate function, since a closure made inside noteOf would keep the whole statement in memory.
function constant<T>(value: T): () => T {
  return () => value;
}

function isChange({ role, thrown }: Note): boolean {
  return role === 'change' && !thrown;
}

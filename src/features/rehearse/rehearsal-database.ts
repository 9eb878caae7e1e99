import type { Dialect } from '../../base/dialect';
import { lookLocked } from '../../commands/look';
import type { Database } from '../../history/database';
import {
  HalfAppliedError,
  HistoryMismatchError,
  type LockstepError,
  messageOf,
  MigrationFailedError,
  shorten,
} from '../../base/errors';
import type { MigrationFile } from '../../migrations/folder';
import type { Direction } from '../../migrations/loader';
import { withProgress } from '../../log/log';
import { canWrite } from '../../sql/facts';
import type { Survey } from '../../history/survey';
import { Refusal } from '../../database/session-driver';
import type { Intercept } from '../../execute/interceptor';
import type { Run } from '../../context/run';
import type { Schema, SchemaObject } from '../../schema/schema';
import type { LiveDatabase } from '../../schema/live-database';
import { Footprint } from './rules/phase-order';
import type { Observer } from './watchers/watcher';
import { mysqlParts } from './statements/mysql-parts';
import type { ReadParts } from './statements/part';
import { Transcript } from './statements/transcript';

const MOST_SHOWN = 1000;

/** How many queries of each kind a file sent. */
interface Tally {
  queries: number;
  changes: number;
  /** The changes that were sent outside any transaction. */
  looseChanges: number;
  commits: number;
}

/** What happened when a file's `up` or `down` was run. */
export interface DirectionResult {
  /** The statements as the report shows them. */
  sql: string[];
  script: Transcript;
  durationMs: number;
  notAtomic?: string;
  isBackfill?: boolean;
  sent: Tally;
  /** The file's own failure. Anything else, such as a lost connection, is thrown. */
  failure?: LockstepError;
}

/**
 * The database of a rehearsal, on which files are run by the same runner as in a deploy. The caller holds the run lock.
 */
export class RehearsalDatabase {
  private readonly run: Run;
  readonly database: Database;
  private bare?: Schema;
  private readonly footprints = new Map<string, Footprint>();

  private constructor(
    private readonly live: LiveDatabase,
    public files: MigrationFile[],
    readonly readParts: ReadParts,
  ) {
    ({ run: this.run, database: this.database } = live);
  }

  static async of(live: LiveDatabase, files: MigrationFile[]): Promise<RehearsalDatabase> {
    if (live.run.settings.target.dialect === 'mysql') return new RehearsalDatabase(live, files, mysqlParts);
    const { postgresParts } = await import('./statements/postgres-parts');
    return new RehearsalDatabase(live, files, postgresParts(await live.database.engine.loadAnalysis()));
  }

  get dialect(): Dialect {
    return this.run.settings.target.dialect;
  }

  schema(): Promise<Schema> {
    return this.live.read();
  }

  /** Returns the tables that have no rows. */
  async emptyOf(tables: SchemaObject[]): Promise<SchemaObject[]> {
    if (tables.length === 0) return [];
    // Only PostgreSQL's tables have an id, and their names are quoted already.
    const probes = tables.map(
      ({ id, name }, at) =>
        `SELECT ${at} AS place FROM (SELECT 1 FROM ${id ? name : this.database.engine.tables.identifier(name)} LIMIT 1) one`,
    );
    return this.database.engine.main.query<{ place: number }>(probes.join(' UNION ALL ')).then(
      (rows) => tables.filter((_, at) => !rows.some(({ place }) => Number(place) === at)),
      // A disposable copy may have a table that this user cannot read. Then no table is known to be empty.
      () => [],
    );
  }

  footprintOf({ name }: Pick<MigrationFile, 'name'>): Footprint {
    if (!this.footprints.has(name)) this.footprints.set(name, new Footprint());
    return this.footprints.get(name)!;
  }

  private readonly noteFootprint: Intercept = ({ step }) => ({
    answered: ({ query }) => step.direction === 'up' && this.footprintOf(step.migration).noteQuery(query.facts),
  });

  survey(): Promise<Survey> {
    return lookLocked(this.database, this.files);
  }

  /** Remembers what the database holds before any file has run, so that `rebuild` knows what not to drop. */
  async rememberAsBare(): Promise<void> {
    await this.database.store.prepare(await this.survey(), []);
    this.bare = await this.schema();
  }

  get canRebuild(): boolean {
    return this.bare !== undefined;
  }

  /** Applies the pending files among these, in the given order and without judging them. */
  apply(files: MigrationFile[]): Promise<void> {
    return withProgress(
      this.run.log,
      () => 'applying the earlier migrations',
      {},
      this.live.apply(files, [this.noteFootprint]),
    );
  }

  /** Records the file as applied again, after a `down` that did nothing and so left the file's work in place. */
  async recordAgain(file: MigrationFile): Promise<void> {
    const { store } = this.database;
    await store.write(store.recordApplied((await this.survey()).migrations.find((each) => each.file === file)!));
  }

  /** Drops everything that the rehearsal has made, and applies these files from the start. */
  async rebuild(files: MigrationFile[]): Promise<void> {
    const { engine, store } = this.database;
    const made = [...(await this.schema())].flatMap(([label, object]) => (this.bare!.has(label) ? [] : object));
    // Events and event triggers are dropped first. They fire by themselves, and would fail if an object that they use
    // were gone.
    const isActive = ({ kind }: SchemaObject): boolean => kind.startsWith('event');
    const drops = [...made.filter(isActive), ...made].flatMap(({ drop_sql }) => drop_sql ?? []);
    const isMysql = this.dialect === 'mysql';
    for (const sql of isMysql ? ['SET foreign_key_checks = 0', ...drops, 'SET foreign_key_checks = 1'] : drops) {
      await engine.main.query(sql);
    }
    await store.write((await this.survey()).migrations.flatMap((migration) => store.recordPending(migration)));
    await this.apply(files);
  }

  async take(file: MigrationFile, direction: Direction, observe?: Observer): Promise<DirectionResult> {
    const sql: string[] = [];
    const script = new Transcript(this.dialect, this.readParts);
    const sent: Tally = { queries: 0, changes: 0, looseChanges: 0, commits: 0 };
    const transcribe: Observer = async ({ driver, query, how }, send) => {
      sent.queries++;
      sent.changes += Number(canWrite(query.facts));
      sent.commits += Number(query.facts.kind === 'commit');
      sent.looseChanges += Number(canWrite(query.facts) && driver.status === 'none');
      const { secrets } = this.run;
      const values = query.values && secrets.showsValues ? `\n-- with ${JSON.stringify(query.values)}` : '';
      const text = shorten(secrets.redactSql(shorten(query.text, 10_000)).replace(/;?\s*$/, ';') + values, 10_000);
      try {
        const result = await send();
        script.noteSent(query);
        // Sequelize's own queries of the catalog are left out of the report. They are the reads that name no table.
        const isShown = query.facts.kind !== 'read' || query.facts.reads.length > 0;
        if (isShown && sql.length <= MOST_SHOWN) sql.push(sql.length < MOST_SHOWN ? text : '-- and more');
        return result;
      } catch (error) {
        // A statement that cannot run in a transaction is sent again outside it, so its refusal is not shown as a
        // failure.
        if (!(error instanceof Refusal) && driver.outcomeOf(query, how, error) !== 'refused') {
          secrets.noteFailure(error, query.text, query.values);
          sql.push(`${text}\n-- failed: ${secrets.redact(messageOf(error)).split('\n')[0]}`);
        }
        throw error;
      }
    };
    let [importsOthers, isBackfill] = [false, false];
    const intercepts: Intercept[] = [
      this.noteFootprint,
      ({ step }) => {
        [importsOthers, isBackfill] = [step.script.externalAccess !== undefined, step.script.backfill !== undefined];
        return { send: transcribe, given: (queryInterface) => script.watch(queryInterface) };
      },
      // A statement sent as a "check" is only parsed by the server, and not run, so there is nothing to observe.
      () => ({ send: (outgoing, send) => (observe && outgoing.how !== 'check' ? observe(outgoing, send) : send()) }),
    ];

    const survey = await this.survey();
    const migrations = survey.migrations.filter((migration) => migration.file === file);
    try {
      const [result] = await this.live.runQuietly({ survey, direction, migrations }, intercepts);
      // The runner takes a file with external access for not atomic, since it could write unseen. But if all the
      // changes that it sent were in one transaction, a crash leaves none of them, and no finding is due.
      const isOneTransaction = importsOthers && sent.commits === 1 && sent.looseChanges === 0;
      return { sql, script, sent, isBackfill, ...result!, notAtomic: isOneTransaction ? undefined : result!.notAtomic };
    } catch (error) {
      this.run.stop.forgetCrash();
      this.run.stop.throwIfRequested();
      const isVerdict =
        error instanceof MigrationFailedError ||
        error instanceof HalfAppliedError ||
        error instanceof HistoryMismatchError;
      if (!isVerdict) throw error;
      return { sql, script, durationMs: error.details.durationMs ?? 0, sent, failure: error };
    }
  }
}

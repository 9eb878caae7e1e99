import { lookLocked } from '../commands/look';
import { afterCheckpoint } from '../commands/migrate';
import type { Run } from '../context/run';
import type { Intercept } from '../execute/interceptor';
import type { StepResult } from '../execute/runner';
import type { Plan } from '../execute/step';
import type { Database } from '../history/database';
import { isApplied } from '../history/survey';
import type { MigrationFile } from '../migrations/folder';
import type { Confinement } from './confinement';
import { mysqlCatalog } from './mysql-catalog';
import { postgresCatalog } from './postgres-catalog';
import { type Schema, schemaOf } from './schema';
import type { SchemaSource } from './source';

/** A database that is open. */
export class LiveDatabase implements SchemaSource {
  /** @param run has this database as its target. */
  constructor(
    readonly run: Run,
    readonly database: Database,
    private readonly confinement?: Confinement,
  ) {}

  async read(): Promise<Schema> {
    const catalog = this.run.settings.target.dialect === 'postgres' ? postgresCatalog : mysqlCatalog;
    return schemaOf(await catalog(this.database));
  }

  /** Applies those of the files that are pending, in the order given. The caller holds the run lock. */
  async apply(files: MigrationFile[], intercepts?: Intercept[]): Promise<void> {
    const survey = await lookLocked(this.database, files);
    const byFile = new Map(survey.migrations.map((migration) => [migration.file, migration]));
    const migrations = files.map((file) => byFile.get(file)!).filter((migration) => !isApplied(migration));
    const quiet = { ...this.run, outcome: { applied: [], reverted: [] } };
    const plan = await afterCheckpoint(quiet, this.database, { survey, direction: 'up', migrations }, false);
    if (plan.migrations.length) await this.runQuietly(plan, intercepts);
  }

  /**
   * Runs a plan on a database that no application uses. The runner's lines about each file are logged at debug level,
   * since they would drown the command's own output.
   */
  async runQuietly(plan: Plan, intercepts: Intercept[] = []): Promise<StepResult[]> {
    const { run, database, confinement } = this;
    const info: Run['log']['info'] = (event, ...rest) =>
      run.log[/^(?:migration|transaction)\./.test(event) ? 'debug' : 'info'](event, ...rest);
    const quiet = { ...run, log: { ...run.log, info }, outcome: { applied: [], reverted: [] } };
    const { runPlan } = await import('../execute/runner');
    const running = (guards: Intercept[]): Promise<StepResult[]> =>
      runPlan(quiet, database, { ...plan, isScratch: true }, [...guards, ...intercepts]);
    return confinement ? confinement.around(running) : running([]);
  }
}

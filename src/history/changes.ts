/**
 * The table of changes says what was done to each migration, when, and by which release. Rows are only ever added.
 * The history alone still says what is applied, so a role that may not keep this table migrates without it.
 */
import { groupBy } from '../base/group-by';
import { sha256 } from '../base/sha256';
import type { Run } from '../context/run';
import type { HistoryEntry, MigrationState } from '../context/status';
import type { Tables } from '../database/engine';
import { stemOf } from '../migrations/names';
import type { JournalEntry } from './journal';
import { insertsOf } from './rows';

const COLUMNS = `id CHAR(64) NOT NULL PRIMARY KEY, history TEXT NOT NULL, change_order INTEGER, name TEXT NOT NULL,
  action VARCHAR(16), previous_state VARCHAR(16), state VARCHAR(16) NOT NULL, release_name TEXT, changed_at VARCHAR(24),
  exit_code INTEGER, install_until TEXT, run_id VARCHAR(36) NOT NULL, run_by TEXT NOT NULL`;

export interface Change {
  change_order: number;
  name: string;
  action: HistoryEntry['action'];
  previous_state: MigrationState;
  state: MigrationState;
  release_name: string | null;
  /** Is null for a migration that another tool applied. */
  changed_at: string | null;
  exit_code: number | null;
  /**
   * If a pre phase applied this while it built a new database, the last file of that install. See `installUntil` in
   * phases.ts.
   */
  install_until: string | null;
  run_id: string;
  run_by: string;
}

/** A migration, as far as this table needs to know it. */
export interface Changed {
  name: string;
  state: MigrationState;
  entry?: JournalEntry;
  /** See `install_until`. */
  installUntil?: string;
}

export class Changes {
  private isKept = false;
  private hasWarned = false;
  private lastOrder = 0;

  constructor(
    private readonly tables: Tables,
    private readonly run: Run,
    private readonly runBy: string,
  ) {}

  /** Reads the changes, oldest first. There are none if the table is missing, or if this role may not read it. */
  async read(): Promise<Change[]> {
    const rows = (await this.tables.readOwn('changes')) as Change[];
    return rows.sort((a, b) => a.change_order - b.change_order);
  }

  /** Creates the table if it is missing. The caller must hold the run lock. */
  async create(): Promise<void> {
    const { settings, log } = this.run;
    const fault = await this.tables.createOwn('changes', COLUMNS);
    this.isKept = !fault || fault.isUsable;
    if (!fault || !settings.release || this.hasWarned) return;
    this.hasWarned = true;
    const effect = fault.isUsable ? 'A crash of the server would lose the releases' : 'The release cannot be recorded';
    log.warn('release.unrecorded', `${effect}, since ${fault.why}.`, { remedy: fault.remedy });
  }

  /**
   * Creates the table if need be, and returns the statements that add a row for each migration that was applied without
   * one, as by sequelize-cli. Otherwise an undo would leave no trace that the migration was ever applied.
   */
  async prepare(applied: Changed[]): Promise<string[]> {
    await this.create();
    if (!this.isKept) return [];
    const changes = await this.read();
    this.lastOrder = Math.max(this.lastOrder, changes.at(-1)?.change_order ?? 0);
    return this.insert(appliedUnseen(applied, changes));
  }

  add(migration: Changed, action: Change['action'], state: MigrationState, exitCode?: number): string[] {
    return this.addAll([migration], action, state, exitCode);
  }

  addAll(migrations: Changed[], action: Change['action'], state: MigrationState, exitCode?: number): string[] {
    const { settings, id } = this.run;
    const changes = migrations.map(({ name, state: previous_state, installUntil }): Change => ({
      ...{ change_order: 0, name, action, previous_state, state },
      release_name: settings.release ?? null,
      changed_at: new Date().toISOString(),
      exit_code: exitCode ?? null,
      install_until: action === 'applied' ? (installUntil ?? null) : null,
      run_id: id,
      run_by: this.runBy,
    }));
    return this.isKept ? this.insert(changes) : [];
  }

  private insert(changes: Change[]): string[] {
    const history = this.tables.historyKey;
    const rows = changes.map((change) => {
      const change_order = ++this.lastOrder;
      return { id: sha256([history, this.run.id, change_order].join('\0')), history, ...change, change_order };
    });
    return insertsOf(this.tables, this.tables.own('changes'), rows);
  }
}

/**
 * Makes up the missing changes for migrations that sequelize-cli or an older Lockstep has applied. The time and the
 * runner come from the journal, if it has them.
 */
export function appliedUnseen(applied: Changed[], changes: Change[]): Change[] {
  const latest = byMigration(changes);
  return applied
    .filter(({ name, entry }) => entry?.state !== 'reverting' && !accountsFor(latest.get(stemOf(name)), entry))
    .map(({ name, entry }) => ({
      ...{ change_order: 0, name, action: 'applied', previous_state: 'pending', state: 'applied' },
      ...{ release_name: null, changed_at: entry?.started_at ?? null, exit_code: null, install_until: null },
      run_id: entry?.run_id ?? '',
      run_by: entry?.started_at ? entry.run_by : '',
    }));
}

/**
 * Finds the change that applied each migration, and so its release. The keys are names without the extension. Accepting
 * an edit with `resolve` does not move a file to another release. A half-applied file that was repaired by hand belongs
 * to the release whose run had failed.
 */
export function changesThatApplied(applied: Changed[], changes: Change[]): Map<string, Change> {
  const all = byMigration(changes);
  const found = new Map<string, Change>();
  for (const { name, entry } of applied) {
    const own = all.get(stemOf(name)) ?? [];
    let cause: Change | undefined;
    for (const [at, change] of own.entries()) {
      const before = own[at - 1];
      if (change.state === 'pending') cause = undefined;
      else if (change.action === 'applied') cause = change;
      else if (change.action === 'resolved' && change.previous_state === 'half-applied') {
        cause ??= before?.action === 'failed' ? before : change;
      }
    }
    if (cause && (entry?.state === 'reverting' || accountsFor(own, entry))) found.set(stemOf(name), cause);
  }
  return found;
}

/**
 * Whether these changes include the one by the run that the journal's entry names. If they do not, the migration was
 * last applied by a tool that records no changes, perhaps after an undo.
 */
function accountsFor(changes: Change[] = [], entry: JournalEntry | undefined): boolean {
  return changes.some(({ run_id, state }) => run_id === entry?.run_id && state === 'applied');
}

function byMigration(changes: Change[]): Map<string, Change[]> {
  return groupBy(changes, ({ name }) => stemOf(name));
}

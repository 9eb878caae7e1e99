import { detailsOf, InputError, messageOf } from '../../base/errors';
import { sha256 } from '../../base/sha256';
import { type MonitorConnection, type Connection, lostRunLock, type ServerSession } from '../../database/connection';
import type { RunLock } from '../../database/engine';
import { describeProcess, listProcesses } from './activity';
import { literal } from './tables';

const RETAKE_SECONDS = 10;

/** A named lock on the connection that does the work. Its name is a hash, as MySQL allows only 64 characters. */
export class MysqlLock implements RunLock {
  private readonly name: string;
  /** Held on the monitor's connection while the main one is being reset, which drops the run lock for a moment. */
  private readonly guard: string;
  /** Held by a backfill for the length of one batch. */
  private readonly turn: string;
  private isHeld = false;

  constructor(
    private readonly main: Connection,
    history: string,
    private readonly database: string,
  ) {
    // The name is put in lower case, since on a server that ignores case two spellings name the same table.
    const hash = sha256(history.toLowerCase()).slice(0, 40);
    this.name = `'lockstep:${hash}'`;
    this.guard = `'lockstep:${hash}:guard'`;
    this.turn = `'lockstep:${hash}:turn'`;
  }

  get sessionId(): string {
    return this.main.sessionId;
  }

  get ownLockSql(): string {
    const isOurs = `${this.sessionId} IN (IS_USED_LOCK(${this.name}), IS_USED_LOCK(${this.turn}))`;
    const isHere = `DATABASE() = ${literal(this.database)} AND ${isOurs}`;
    return `SELECT 1 AS held FROM DUAL WHERE ${isHere}`;
  }

  /** The run lock is kept while a backfill's batch still has the turn, so that no further batch begins meanwhile. */
  async tryAcquire(): Promise<boolean> {
    this.isHeld ||= await this.tryRunLock();
    return this.isHeld && ask(this.main, `IS_FREE_LOCK(${this.turn})`);
  }

  async release(): Promise<void> {
    await ask(this.main, `RELEASE_LOCK(${this.name})`);
    this.isHeld = false;
  }

  async tryTurn(): Promise<boolean> {
    return (
      (await ask(this.main, `GET_LOCK(${this.turn}, 0)`)) &&
      ask(this.main, `IS_FREE_LOCK(${this.name}) AND IS_FREE_LOCK(${this.guard})`)
    );
  }

  async endTurn(): Promise<void> {
    await ask(this.main, `RELEASE_LOCK(${this.turn})`);
  }

  private async tryRunLock(): Promise<boolean> {
    if (!(await ask(this.main, `GET_LOCK(${this.name}, 0)`).catch(explainRefusal))) return false;
    if (await ask(this.main, `IS_FREE_LOCK(${this.guard})`)) return true;
    await ask(this.main, `RELEASE_LOCK(${this.name})`);
    return false;
  }

  async holders(): Promise<ServerSession[]> {
    for (let looks = 1; ; looks++) {
      const [held] = await this.main.query<{ id: number | null; guard: number | null }>(
        `SELECT COALESCE(${this.isHeld ? 'NULL' : `IS_USED_LOCK(${this.name})`}, IS_USED_LOCK(${this.turn})) AS id,
                IS_USED_LOCK(${this.guard}) AS guard, SLEEP(${looks > 1 ? 0.05 : 0})`,
      );
      if (held?.guard && looks < 20) continue;
      if (!held?.id) return [];
      const id = String(held.id);
      const holder = (await listProcesses(this.main)).find(({ Id }) => String(Id) === id);
      return [holder ? describeProcess(holder) : { id, description: `connection ${id}` }];
    }
  }

  /**
   * Keeps other runners out during work that releases the run lock, such as a session reset, and takes the lock again
   * afterwards. If the guard cannot be taken, the file's mark keeps them out.
   */
  async keepAcross<T>(onMonitorConnection: MonitorConnection, work: () => Promise<T>): Promise<T> {
    if (!this.isHeld) return work();
    // The idle limit is short, so that a runner that dies at this moment does not leave the guard held for hours.
    await onMonitorConnection((monitor) =>
      monitor.query('SET wait_timeout = 60').then(() => ask(monitor, `GET_LOCK(${this.guard}, 1)`)),
    );
    try {
      const result = await work();
      if (await ask(this.main, `GET_LOCK(${this.name}, ${RETAKE_SECONDS})`)) return result;
      throw lostRunLock();
    } finally {
      await onMonitorConnection((monitor) => ask(monitor, `RELEASE_LOCK(${this.guard})`));
    }
  }
}

/** A Galera cluster may refuse a lock that would hold on one of its nodes only. */
function explainRefusal(error: unknown): never {
  if (!/prohibits use of GET_LOCK|GET_LOCK in cluster/i.test(messageOf(error))) throw error;
  throw new InputError(
    `The cluster refuses the run lock: ${messageOf(error)}`,
    'Point every runner at one node. On Percona XtraDB Cluster, set pxc_strict_mode to PERMISSIVE there. On MariaDB, upgrade to a version that allows GET_LOCK.',
    detailsOf(error),
  );
}

// MySQL's lock functions give 1 for "yes", 0 for "no" and NULL for an error.
async function ask(connection: Connection, call: string): Promise<boolean> {
  const [row] = await connection.query(`SELECT ${call} AS answer`);
  return Number(row?.answer) === 1;
}

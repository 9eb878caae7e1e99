// Removes what one tenant's migrations have left in a worker process, so that the next tenant's start as they would in
// a new process.
import { createRequire } from 'node:module';
import { dirname, sep } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Environment } from '../config/environment';

const OWN_FOLDER = dirname(__dirname) + sep;
// These modules stay in the require cache: the packages that run and compile migrations, and native addons, which Node
// cannot load twice.
const KEPT =
  /[\\/]node_modules[\\/](?:sequelize|umzug|pg[\w-]*|mysql2|libpg-query|jiti|typescript|@typescript|ts-node|@babel|coffeescript|acorn|eslint-scope|dotenv)[\\/]|\.node$/;
const TURNS_TO_CLOSE = 20;

const { cache } = createRequire(__filename);

export class CleanSlate {
  private readonly variables = { ...process.env };
  private readonly cwd = process.cwd();
  private readonly listeners = countListeners();

  constructor() {
    forgetModules();
  }

  setVariables(variables: Environment): void {
    for (const [name, value] of Object.entries(variables)) if (value !== undefined) process.env[name] = value;
  }

  /**
   * Restores the environment, the working directory and the require cache. Returns false if something is left that
   * cannot be removed, such as a timer, a socket or a listener on `process`.
   */
  async restore(): Promise<boolean> {
    for (const name of Object.keys(process.env)) if (!(name in this.variables)) delete process.env[name];
    Object.assign(process.env, this.variables);
    process.chdir(this.cwd);
    forgetModules();
    for (let turn = 0; turn < TURNS_TO_CLOSE; turn++) {
      await nextTurn();
      // Pipes and terminals do not count, since they are the worker's own output and its channel to the parent.
      const isQuiet = process.getActiveResourcesInfo().every((kind) => /^(?:Pipe|SimpleWrite|TTY)Wrap$/.test(kind));
      if (isQuiet) return countListeners() === this.listeners;
    }
    return false;
  }
}

/**
 * Drops the project's modules from the require cache. That includes lodash and moment: Sequelize keeps the copies that
 * it has loaded, and a migration that requires one gets a fresh copy, whose settings no other tenant has changed.
 */
function forgetModules(): void {
  for (const path of Object.keys(cache)) if (!path.startsWith(OWN_FOLDER) && !KEPT.test(path)) delete cache[path];
}

function countListeners(): number {
  return process.eventNames().reduce((sum: number, name) => sum + process.listenerCount(name), 0);
}

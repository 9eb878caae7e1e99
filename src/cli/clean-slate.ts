// Takes away what one tenant's files have left in a worker, so that the next tenant's files start as in a new process.
import { createRequire } from 'node:module';
import { dirname, sep } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Environment } from '../config/environment';

const OWN_FOLDER = dirname(__dirname) + sep;
// What runs and compiles the files stays. So does a native addon, which Node cannot load twice.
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

  /** Gives false if something is left that cannot be taken away, such as a timer, a socket or a listener. */
  async restore(): Promise<boolean> {
    for (const name of Object.keys(process.env)) if (!(name in this.variables)) delete process.env[name];
    Object.assign(process.env, this.variables);
    process.chdir(this.cwd);
    forgetModules();
    for (let turn = 0; turn < TURNS_TO_CLOSE; turn++) {
      await nextTurn();
      // The pipes are the worker's own.
      const isQuiet = process.getActiveResourcesInfo().every((kind) => /^(?:Pipe|SimpleWrite|TTY)Wrap$/.test(kind));
      if (isQuiet) return countListeners() === this.listeners;
    }
    return false;
  }
}

/** Sequelize keeps its own lodash and moment, and a file that asks for one gets another. */
function forgetModules(): void {
  for (const path of Object.keys(cache)) if (!path.startsWith(OWN_FOLDER) && !KEPT.test(path)) delete cache[path];
}

function countListeners(): number {
  return process.eventNames().reduce((sum: number, name) => sum + process.listenerCount(name), 0);
}

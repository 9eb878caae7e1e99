import { fork } from 'node:child_process';
import { join, relative } from 'node:path';
import { ignore, InputError } from '../../../base/errors';
import type { Run } from '../../../context/run';
import { listSome, withProgress } from '../../../log/log';
import type { ModelTable, ReadAnswer, ReadRequest } from './description';

/** Loads the models in a child process, while the command goes on with other work such as applying the migrations. */
export class ModelReading {
  readonly tables: Promise<ModelTable[]>;
  private readonly abort = new AbortController();

  /** @param findsComputed loads the models twice, to tell a computed default such as `uuid()` from a constant one. */
  constructor(
    private readonly run: Run,
    findsComputed: boolean,
  ) {
    const both = Promise.all([this.load(false), findsComputed ? this.load(true) : undefined]);
    this.tables = withProgress(run.log, () => 'loading the models', {}, run.stop.unlessRequested(both)).then(
      (loaded) => {
        run.stop.throwIfRequested();
        const [first, second] = loaded!;
        return second ? first.map((table, at) => withoutComputed(table, second[at])) : first;
      },
    );
    // The promise is awaited only later, or never if something else fails first, so its rejection must count as
    // handled.
    this.tables.catch(ignore);
  }

  end(): void {
    this.abort.abort();
  }

  private async load(shiftsClock: boolean): Promise<ModelTable[]> {
    const { settings, log } = this.run;
    let answer = await this.ask(shiftsClock);
    // Many projects' models throw on import if DATABASE_URL is not set. A made-up URL will do, since they never
    // connect.
    if ('failure' in answer && !settings.variables.DATABASE_URL) {
      answer = await this.ask(shiftsClock, { DATABASE_URL: `${settings.target.dialect}://localhost/scratch` });
    }
    if ('failure' in answer) {
      const { message, remedy, stack } = answer.failure;
      throw new InputError(
        `Cannot read the models in ${relative(settings.cwd, settings.models) || '.'}. ${message}`,
        remedy,
        { stack },
      );
    }
    if (answer.refused.length && !shiftsClock) {
      log.info('models.refused', `On import the models were not allowed to ${listSome(answer.refused)}`, {
        refused: answer.refused,
      });
    }
    return answer.tables;
  }

  private ask(shiftsClock: boolean, more: object = {}): Promise<ReadAnswer> {
    const { models: path, target, cwd, env, variables, config, optionsPath, sequelizeOptions } = this.run.settings;
    const { define, schema, quoteIdentifiers, timezone } = sequelizeOptions;
    const request: ReadRequest = {
      path,
      dialect: target.dialect,
      optionsFile: config === 'none' ? undefined : { path: optionsPath },
      sequelizeOptions: { define, schema, quoteIdentifiers, timezone },
      shiftsClock,
    };
    const child = fork(join(__dirname, 'main.js'), [JSON.stringify(request)], {
      cwd,
      env: { ...variables, ...more, ...(env && { NODE_ENV: env }) },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      signal: this.abort.signal,
      killSignal: 'SIGKILL',
    });
    let printed = '';
    for (const stream of [child.stdout!, child.stderr!]) {
      stream.on('data', (chunk: Buffer) => (printed = (printed + chunk.toString()).slice(-2000)));
    }
    return new Promise((resolve, reject) => {
      const withOutput = (answer: ReadAnswer): ReadAnswer =>
        'failure' in answer && printed.trim()
          ? { failure: { ...answer.failure, message: `${answer.failure.message} They printed: ${printed.trim()}` } }
          : answer;
      let answer: ReadAnswer = {
        failure: { message: 'The process that loads them ended early.', remedy: 'See whether Node can load them.' },
      };
      child.on('message', (message: ReadAnswer) => (answer = message));
      child.on('error', reject).on('close', () => resolve(withOutput(answer)));
    });
  }
}

function withoutComputed(table: ModelTable, again: ModelTable | undefined): ModelTable {
  const columns = table.columns.map((column, at) =>
    column.defaultSql === again?.columns[at]?.defaultSql
      ? column
      : { ...column, isComputed: true, defaultSql: undefined, defaultValue: undefined },
  );
  return { ...table, columns };
}

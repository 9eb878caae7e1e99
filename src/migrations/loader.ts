import { createRequire } from 'node:module';
import type { QueryInterface } from 'sequelize';
import { detailsOf, fieldOf, InputError, LockstepError, messageOf } from '../base/errors';
import { BACKFILL } from '../base/backfill-key';
import type { Dialect } from '../base/dialect';
import { type MetadataTables, withoutMetadataTables } from '../sql/metadata-tables';
import { mayCatch } from './catching';
import { callsNothing } from './effects';
import { type Access, accessOf, OWN_SEQUELIZE } from './external-access';
import type { MigrationFile } from './folder';
import { queriesThroughImport } from './imported-queries';
import { tokensOf, usesModuleSyntax } from './script-tokens';
import { sendSql } from './send-sql';
import { forSequelize7, OWN_PACKAGE, type SequelizeCopy } from './sequelize-copy';
import { type Direction, readSqlFile, refuseMisreading } from './sql-file';
import { flywayRole } from './sql-names';
import { parseScript, type SyntaxTree } from './syntax-tree';
import { readText, unknownEncoding, UNREADABLE_CHARACTER } from './text';
import { compileCoffee, Transpiler } from './transpiler';
import { IN_PACKAGE } from './typescript';

export type { Direction };

/** One direction of one file, ready to run. */
export interface Script {
  run(queryInterface: QueryInterface, Sequelize: SequelizeCopy['Sequelize']): unknown;
  /** Whether the file asks for a transaction, or for none. It is undefined if the file does not say. */
  transaction?: boolean;
  /** The name under which a project's own Umzug would have recorded it. */
  umzugName?: string;
  isSql?: boolean;
  /** A SQL file with no statement, or a script that calls nothing. */
  isEmpty?: boolean;
  /**
   * How it could reach the database unseen, such as "imports ../models". It is undefined for a self-contained script.
   */
  externalAccess?: string;
  /** Whether it plainly sends queries through something that it imports, as `User.findAll()` does. */
  queriesThroughImport?: boolean;
  /** Whether it may catch a query's error and go on. */
  mayCatch?: boolean;
  /** Whether some of its imports may go through Node's own `import`, whose cache cannot be cleared. */
  importsNatively?: boolean;
  /**
   * Is set if `backfill()` made the file's `up`. Each batch must be called inside `watched`, which watches for
   * connections to other databases as `run` does for an ordinary file.
   */
  backfill?: { options: unknown; watched<T>(work: () => T): T };
}

/** What a script's text says, without its being run. */
interface Reading extends Access {
  source: string;
  isPlain: boolean;
  isEmpty: boolean;
  mayCatch: boolean;
  tree?: SyntaxTree;
}

/** Wraps the loading and the running of a script with external access, to watch which databases it connects to. */
type Watch = <T>(name: string, work: () => T) => T;

type Exports = Record<string, unknown> & { default?: Record<string, unknown> };

export class Loader {
  private readonly helpers = new Map<string, Reading>();
  private lazyTranspiler?: Transpiler;
  private readonly require: NodeJS.Require;

  constructor(
    private readonly dir: string,
    private readonly dialect: Dialect,
    private readonly copy: SequelizeCopy,
    private readonly tables: MetadataTables,
    private readonly watch: Watch,
  ) {
    this.require = createRequire(`${dir}/`);
  }

  /** Gives nothing where the file has no `down`. */
  async load(file: MigrationFile, direction: Direction): Promise<Script | undefined> {
    try {
      if (!file.name.endsWith('.sql')) return await this.loadScript(file, direction);
      return await this.loadSql(file, direction);
    } catch (error) {
      throw cannotLoad(file, error);
    }
  }

  private async loadSql(
    { name, path: upPath, downPath }: MigrationFile,
    direction: Direction,
  ): Promise<Script | undefined> {
    const role = flywayRole(name);
    if (role) {
      throw new InputError(
        `to Flyway it is ${role}, which Lockstep does not have.`,
        'Give it a version to run it once, or move it out of the folder.',
      );
    }
    const { dialect } = this;
    const isApart = direction === 'down' && downPath !== undefined;
    const path = isApart ? downPath : upPath;
    const sql = await readSqlFile(path, dialect, direction, isApart ? 'down' : 'up', this.tables);
    if (!sql) return undefined;
    refuseMisreading(name, sql.statements, this.tables);
    const statements = withoutMetadataTables(sql.statements, this.tables);
    const script: Script = {
      isSql: true,
      isEmpty: sql.statements.length === 0,
      transaction: sql.transaction,
      run: ({ sequelize }) => sendSql(sequelize, statements, path, dialect),
    };
    return script;
  }

  private async loadScript({ name, path }: MigrationFile, direction: Direction): Promise<Script | undefined> {
    const found = this.read(path);
    const { source, isPlain, isEmpty } = found;
    if (found.imports.includes('@sequelize/core')) throw forSequelize7();
    const reached = new Set([path]);
    const imports = found.imports.filter((name) => name !== OWN_PACKAGE);
    const otherAccess = this.externalAccessOf(path, { ...found, imports }, reached);
    const anyAccess = otherAccess ?? (found.imports.includes(OWN_PACKAGE) ? `imports ${OWN_PACKAGE}` : undefined);
    const watched = <T>(work: () => T): T => (anyAccess ? this.watch(name, work) : work());
    const requireAfresh = (): unknown => this.requireAfresh(path);
    const evaluate = (): unknown => (isPlain ? requireAfresh() : this.transpiler.load(path, source, requireAfresh));
    const exports = ((await watched(evaluate)) ?? {}) as Exports;
    // `up` and `down` may also be members of the default export, or of the only named export that has an `up`.
    const objects = Object.values(exports).filter((value) => typeof fieldOf(value, 'up') === 'function') as Exports[];
    const inner = exports.up === undefined && new Set(objects).size === 1 ? objects[0] : exports.default;
    const holderOf = (key: string): Record<string, unknown> => (inner?.[key] === undefined ? exports : inner);

    if (typeof holderOf('up').up !== 'function') {
      throw new InputError(
        'it exports no function "up".',
        'Export one, or move the file to a sub-folder if it is a helper.',
      );
    }
    const { transaction } = holderOf('transaction');
    if (transaction !== undefined && typeof transaction !== 'boolean') {
      throw new InputError(
        'its export "transaction" is neither true nor false.',
        'Correct it, or give it another name.',
      );
    }
    const holder = holderOf(direction);
    const step = holder[direction];
    if (typeof step !== 'function') return undefined;
    const { name: umzugName } = holderOf('name');
    const options = Reflect.get(holderOf('up').up as object, BACKFILL) as unknown;
    if (!options && found.imports.includes(OWN_PACKAGE) && callsBackfill(source)) {
      throw new InputError(
        'it calls backfill(), but does not export the result.',
        'Give the backfill a file of its own, with module.exports = backfill({ … }).',
      );
    }
    // Importing Lockstep usually counts as external access, since functions such as `migrate` open connections. A
    // backfill is exempt, since it imports the package for `backfill()`.
    const externalAccess = options ? otherAccess : anyAccess;
    return {
      importsNatively:
        found.importsOthers && (isPlain ? /\bimport\s*\(/.test(source) : this.transpiler.isAsync(path, source)),
      backfill: options ? { options, watched } : undefined,
      run: (...args) => watched(() => (step as Script['run']).apply(holder, args)),
      queriesThroughImport: Boolean(
        externalAccess && !options && found.tree && queriesThroughImport(found.tree, String(step)),
      ),
      transaction,
      externalAccess,
      isEmpty: isEmpty && !options,
      mayCatch: !!externalAccess || found.mayCatch || [...reached].some((helper) => this.helpers.get(helper)?.mayCatch),
      umzugName: typeof umzugName === 'string' ? umzugName : undefined,
    };
  }

  /** Plain CommonJS goes through Node's own `require`, as it does under sequelize-cli. */
  private read(path: string): Reading {
    const { content, encoding } = readText(path);
    const source = path.endsWith('.coffee') ? compileCoffee(path, content) : content;
    const mayBePlain = /\.c?js$/.test(path) && encoding !== 'utf-16';
    const asWritten = mayBePlain ? parseScript(source, 'plain') : undefined;
    const tokens = asWritten?.tokens ?? tokensOf(source);
    if (encoding === 'unknown' && tokens.some((token) => token.includes(UNREADABLE_CHARACTER))) {
      throw unknownEncoding(path, content);
    }
    const importsSequelize = tokens.some(
      (token, at) => token === 'import' && tokens[tokens[at + 2] === '`' ? at + 3 : at + 2]?.includes('sequelize'),
    );
    // CommonJS with a mistake in it stays plain, so that Node says where the mistake is.
    const isPlain = mayBePlain && !importsSequelize && (!!asWritten || !usesModuleSyntax(tokens));
    const transpiled = isPlain ? undefined : this.transpiler.transpile(path, source);
    const tree = isPlain ? asWritten : transpiled === undefined ? undefined : parseScript(transpiled, 'transpiled');
    return { ...accessOf(tree), source, isPlain, isEmpty: callsNothing(tokens), mayCatch: mayCatch(tree), tree };
  }

  private externalAccessOf(
    path: string,
    { imports, externalAccess, usesHelperClass }: Access,
    seen: Set<string>,
  ): string | undefined {
    const isExternal = (name: string): boolean => {
      try {
        // A tsconfig's alias looks like a package, but leads to a helper.
        const helper = this.transpiler.resolve(name, path);
        if (IN_PACKAGE.test(helper) && !name.startsWith('.')) return true;
        if (seen.has(helper) || helper.endsWith('.json')) return false;
        if (!this.helpers.has(helper)) this.helpers.set(helper, this.read(helper));
        return this.externalAccessOf(helper, this.helpers.get(helper)!, seen.add(helper)) !== undefined;
      } catch {
        return true;
      }
    };
    const external = externalAccess ? undefined : imports.find(isExternal);
    if (external ?? externalAccess) return externalAccess ?? `imports ${external}`;
    const mayGetSequelize =
      usesHelperClass && [...seen].some((other) => other !== path && this.helpers.get(other)?.hasSequelize);
    return mayGetSequelize ? OWN_SEQUELIZE : undefined;
  }

  /**
   * Requires a file and removes it from the require cache. A second run in this process then gets the file's content at
   * that time, and none of the first run's module state.
   */
  private requireAfresh(path: string): unknown {
    const { cache, resolve } = this.require;
    try {
      return this.require(path);
    } finally {
      // The cache is keyed by the real path, which differs from `path` only behind a symbolic link.
      delete cache[path in cache ? path : resolve(path)];
    }
  }

  private get transpiler(): Transpiler {
    return (this.lazyTranspiler ??= new Transpiler(this.dir, this.copy));
  }
}

/**
 * Whether the source calls `backfill()`. That call only describes the work. Inside an ordinary `up` it would change no
 * row, and yet the file would be recorded as applied.
 */
function callsBackfill(source: string): boolean {
  return tokensOf(source).some(
    (token, at, tokens) => token === 'backfill' && ['(', ')'].includes(tokens[at + 1] ?? ''),
  );
}

export function cannotLoad({ name }: MigrationFile, error: unknown): InputError {
  const remedy = error instanceof LockstepError ? error.remedy : 'Correct the file, or install what it imports.';
  // Node puts the place of a syntax error in the stack's first line, not in its frames.
  const place = error instanceof SyntaxError ? /^.+:\d+$/m.exec(error.stack ?? '')?.[0] : undefined;
  const details = { ...detailsOf(error), ...(place && { stack: `    at ${place}` }), migration: name };
  const message = `Cannot load ${name}: ${messageOf(error).split('\nRequire stack')[0]}`;
  // The original error is attached as the cause, so that `Secrets.noteFailure` can find the values to hide in it.
  return Object.defineProperty(new InputError(message, remedy, details), 'cause', { value: error, configurable: true });
}

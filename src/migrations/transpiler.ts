import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type * as JitiPackage from 'jiti' with { 'resolution-mode': 'import' };
import { InputError } from '../base/errors';
import { hasProjectsHook, hookTypeScript, isBeyondHook } from './require-hook';
import { tokensOf } from './script-tokens';
import { OWN_LIBRARY, OWN_PACKAGE, type SequelizeCopy } from './sequelize-copy';
import { readText } from './text';
import { withoutTypedFields } from './typed-fields';
import { compilerFor, type ProjectCompiler, TYPESCRIPT_FILE } from './typescript';

const TOP_LEVEL_AWAIT = /^(?:\S.*=\s*)?await\s/m;
const requireOurs = createRequire(__filename);

/**
 * Runs TypeScript and ES modules in memory. A require hook that the project has loaded comes first, since only it knows
 * its aliases and plugins. Then comes the project's own TypeScript. Ours, which is jiti, is for all that is left.
 */
export class Transpiler {
  private readonly jiti: JitiPackage.Jiti;
  /**
   * The project's compiler for the migrations folder. It also compiles imported files that have no tsconfig.json above
   * them, as may be the case for a monorepo's shared library.
   */
  private readonly compiler?: ProjectCompiler;

  constructor(
    dir: string,
    private readonly copy?: SequelizeCopy,
  ) {
    const { createJiti } = requireOurs('jiti') as typeof JitiPackage;
    this.compiler = compilerFor(join(dir, 'index.ts'));
    const transform = createJiti(dir, { fsCache: false }).options.transform!;
    // Each file is transpiled twice in a row: to be read, then to be run.
    let last: { key: string; result: JitiPackage.TransformResult } | undefined;
    const options: JitiPackage.JitiOptions = {
      fsCache: false,
      // With interopDefault, jiti wraps a module in a proxy that keeps the default export which it first saw. In a
      // cycle of imports, that export is still undefined.
      interopDefault: !this.compiler,
      virtualModules: copy && { sequelize: copy.Sequelize, [OWN_PACKAGE]: requireOurs(OWN_LIBRARY) as unknown },
      transform: (options) => {
        const key = `${options.filename}\0${options.source}`;
        if (last?.key !== key) last = { key, result: knowingNamespaces(transform(forBabel(options, this.compiler))) };
        return last.result;
      },
    };
    try {
      this.jiti = createJiti(dir, { ...options, tsconfigPaths: true });
    } catch {
      // A production image has no devDependencies, and so often lacks the tsconfig that this one extends.
      this.jiti = createJiti(dir, { ...options, alias: ownAliases(dir) });
    }
  }

  /** The code that will run: without types, or imports that were only types. Gives nothing for bad syntax. */
  transpile(path: string, source: string): string | undefined {
    const filename = realpathSync(path);
    const [ts, async] = [TYPESCRIPT_FILE.test(path), this.isAsync(path, source)];
    const compiler = async || source.includes('import.meta') ? undefined : compilerFor(filename);
    try {
      const code =
        compiler?.compile(filename, source, 'commonjs') ?? this.jiti.transform({ source, filename, ts, async });
      // jiti does not throw, but gives code that holds the error.
      return code.startsWith('exports.__JITI_ERROR__') ? undefined : code;
    } catch {
      // The project's hook may know more syntax, and otherwise the mistake is reported when the file is loaded.
      return undefined;
    }
  }

  /**
   * @param require loads the file through Node's own loader.
   * @param isShared is for a file that others import too, which must then be loaded only once.
   */
  async load(path: string, source: string, require: () => unknown, isShared = false): Promise<unknown> {
    const [filename, async] = [realpathSync(path), this.isAsync(path, source)];
    const hasOurHook = compilerFor(filename) !== undefined && hookTypeScript(this.compiler);
    try {
      if (hasProjectsHook(path) || (hasOurHook && !async)) return require();
    } catch (error) {
      if (!isBeyondHook(error)) throw error;
    }
    if (isShared) return async ? this.jiti.import(filename) : this.jiti(filename);
    try {
      return await this.jiti.evalModule(source, { filename, async, forceTranspile: true });
    } finally {
      delete this.jiti.cache[filename];
    }
  }

  resolve(name: string, from: string): string {
    const parentURL = realpathSync(from);
    return compilerFor(parentURL)?.resolve(name, parentURL) ?? fileURLToPath(this.jiti.esmResolve(name, { parentURL }));
  }

  /**
   * Whether jiti has to load the file asynchronously. If it does, the ES modules that the file imports go through
   * Node's own loader. Otherwise jiti transpiles those too.
   */
  isAsync(path: string, source: string): boolean {
    if (/\.c[jt]s$/.test(path)) return false;
    if (TOP_LEVEL_AWAIT.test(source)) return true;
    return !this.copy?.isShadowed && (/\.m[jt]s$/.test(path) || isInModulePackage(dirname(path)));
  }
}

/** Where the project has a compiler, Babel is left with nothing to do but to turn imports into calls. */
function forBabel(options: JitiPackage.TransformOptions, otherwise?: ProjectCompiler): JitiPackage.TransformOptions {
  const { filename = '', source, ts } = options;
  const compiled = compilerFor(filename, otherwise)?.compile(filename, source, 'module');
  if (compiled === undefined) {
    return { ...options, interopDefault: true, babel: { plugins: ts ? [withoutTypedFields] : [] } };
  }
  return { ...options, interopDefault: true, source: compiled, ts: false };
}

/**
 * Babel's interop code recognises an ES module by `__esModule`, which Babel's own output has, and a module that Node
 * has loaded natively lacks. This patches the check to accept both.
 */
function knowingNamespaces(result: JitiPackage.TransformResult): JitiPackage.TransformResult {
  const code = result.code.replace(
    /\be && e\.__esModule\b/g,
    "e && (e.__esModule || e[Symbol.toStringTag] === 'Module')",
  );
  return { ...result, code };
}

/** The `paths` aliases in the nearest tsconfig.json itself, without following its `extends`. */
function ownAliases(dir: string): Record<string, string> {
  const file = join(dir, 'tsconfig.json');
  if (!existsSync(file)) return dirname(dir) === dir ? {} : ownAliases(dirname(dir));
  const json = tokensOf(readText(file).content).filter(
    (token, at, all) => token !== ',' || !/^[\]}]$/.test(all[at + 1] ?? ''),
  );
  const { compilerOptions } = JSON.parse(json.join('')) as {
    compilerOptions?: { baseUrl?: string; paths?: Record<string, string[]> };
  };
  const bare = (pattern = ''): string => pattern.replace(/\/?\*$/, '');
  return Object.fromEntries(
    Object.entries(compilerOptions?.paths ?? {}).map(([name, [path]]) => [
      bare(name),
      resolve(dir, compilerOptions?.baseUrl ?? '.', bare(path)),
    ]),
  );
}

/** Whether the nearest package.json says "type": "module". */
export function isInModulePackage(dir: string): boolean {
  const manifest = join(dir, 'package.json');
  if (existsSync(manifest)) return /"type"\s*:\s*"module"/.test(readText(manifest).content);
  return dirname(dir) !== dir && isInModulePackage(dirname(dir));
}

export function compileCoffee(path: string, source: string): string {
  for (const from of [createRequire(path), requireOurs]) {
    let coffee: { compile(source: string, options: object): string };
    try {
      coffee = from('coffeescript') as typeof coffee;
    } catch {
      continue;
    }
    return coffee.compile(source, { bare: true, filename: path });
  }
  throw new InputError('CoffeeScript migrations need the package coffeescript.', 'Run: npm install coffeescript');
}

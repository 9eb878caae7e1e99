import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type * as JitiPackage from 'jiti' with { 'resolution-mode': 'import' };
import { InputError } from '../base/errors';
import { tokensOf } from './script-tokens';
import type { SequelizeCopy } from './sequelize-copy';
import { readText } from './text';

const TOP_LEVEL_AWAIT = /^(?:\S.*=\s*)?await\s/m;
const requireOurs = createRequire(__filename);

/** Runs TypeScript and ES modules in memory, keeping their line numbers, with no hook in Node's own loader. */
export class Transpiler {
  private readonly jiti: JitiPackage.Jiti;

  constructor(
    dir: string,
    private readonly copy?: SequelizeCopy,
  ) {
    const { createJiti } = requireOurs('jiti') as typeof JitiPackage;
    const transform = createJiti(dir, { fsCache: false }).options.transform!;
    // Each file is transpiled twice in a row: to be read, then to be run.
    let last: { key: string; result: JitiPackage.TransformResult } | undefined;
    const options: JitiPackage.JitiOptions = {
      fsCache: false,
      virtualModules: copy && { sequelize: copy.Sequelize },
      transform: (options) => {
        const key = `${options.filename}\0${options.source}`;
        if (last?.key !== key) last = { key, result: transform(options) };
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
    const ts = /\.[cm]?ts$/.test(path);
    const code = this.jiti.transform({ source, filename, ts, async: this.isAsync(path, source) });
    // jiti does not throw, but gives code that holds the error.
    return code.startsWith('exports.__JITI_ERROR__') ? undefined : code;
  }

  async evaluate(path: string, source: string): Promise<unknown> {
    const filename = realpathSync(path);
    try {
      return await this.jiti.evalModule(source, { filename, async: this.isAsync(path, source), forceTranspile: true });
    } finally {
      delete this.jiti.cache[filename];
    }
  }

  resolve(name: string, from: string): string {
    return fileURLToPath(this.jiti.esmResolve(name, { parentURL: realpathSync(from) }));
  }

  /** An asynchronous file's ES module helpers go through Node's own loader; a synchronous one's are transpiled too. */
  private isAsync(path: string, source: string): boolean {
    if (/\.c[jt]s$/.test(path)) return false;
    if (TOP_LEVEL_AWAIT.test(source)) return true;
    return !this.copy?.isShadowed && (/\.m[jt]s$/.test(path) || isInModulePackage(dirname(path)));
  }
}

/** The `paths` that the nearest tsconfig.json gives itself. */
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

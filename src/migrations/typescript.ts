import { createRequire } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import type * as TypeScript from 'typescript';
import { keepSourceMap } from '../base/source-maps';

export const TYPESCRIPT_FILE = /\.[cm]?ts$/;
export const IN_PACKAGE = /[\\/]node_modules[\\/]/;

/**
 * The compilers, cached by the path and the text of their tsconfig. The text is part of the key, since the file may
 * change between two runs in a process that uses the library.
 */
const compilers = new Map<string, ProjectCompiler>();

/**
 * The project's own `typescript`, with the tsconfig.json that is nearest to a file.
 * @param otherwise is returned for a TypeScript file of the project's that has no `typescript` or no tsconfig.json.
 */
export function compilerFor(path: string, otherwise?: ProjectCompiler): ProjectCompiler | undefined {
  if (!TYPESCRIPT_FILE.test(path) || IN_PACKAGE.test(path)) return undefined;
  const ts = typescriptNear(path);
  const nearest = ts?.findConfigFile(dirname(path), (file) => ts.sys.fileExists(file));
  if (!ts || !nearest) return otherwise;
  const config = referredTo(ts, nearest, path) ?? nearest;
  const key = `${config}\0${ts.sys.readFile(config)}`;
  if (!compilers.has(key)) compilers.set(key, new ProjectCompiler(ts, parseConfig(ts, config).options));
  return compilers.get(key);
}

/**
 * A tsconfig.json may have no files of its own, and only refer to other configs. This picks the first of those that
 * could include the file at `path`, or else the first of all.
 */
function referredTo(ts: typeof TypeScript, configFile: string, path: string): string | undefined {
  const { files, include, references } = readConfig(ts, configFile);
  if (files?.length !== 0 || include?.length || !references) return undefined;
  const configs = references.map((one) =>
    ts.resolveProjectReferencePath({ path: resolve(dirname(configFile), one.path) }),
  );
  const includesIt = (config: string): boolean =>
    Object.keys(parseConfig(ts, config).wildcardDirectories ?? {}).some(
      (folder) => !relative(folder, path).startsWith('..'),
    );
  return configs.find(includesIt) ?? configs[0];
}

function readConfig(
  ts: typeof TypeScript,
  file: string,
): { files?: string[]; include?: string[]; references?: { path: string }[] } {
  return (ts.readConfigFile(file, (name) => ts.sys.readFile(name)).config ?? {}) as object;
}

function parseConfig(ts: typeof TypeScript, file: string): TypeScript.ParsedCommandLine {
  // `readDirectory` is stubbed out, since listing the files that the tsconfig includes would walk the whole project.
  const host = { ...ts.sys, readDirectory: (): string[] => [] };
  return ts.parseJsonConfigFileContent(readConfig(ts, file), host, dirname(file), undefined, file);
}

/**
 * Finds the project's TypeScript. Version 7 is a native program without `transpileModule`, so this also tries
 * @typescript/typescript6, the name under which version 6 can be installed beside it.
 */
function typescriptNear(path: string): typeof TypeScript | undefined {
  for (const name of ['typescript', '@typescript/typescript6']) {
    try {
      const ts = createRequire(path)(name) as typeof TypeScript;
      if (typeof ts.transpileModule === 'function') return ts;
    } catch {
      // A production image seldom has TypeScript installed.
    }
  }
  return undefined;
}

/** Compiles one file at a time, with no check of types, as `ts-node --transpile-only` does. */
export class ProjectCompiler {
  /** Each file is compiled twice in a row: to be read, and then to be run. */
  private last?: { key: string; code: string };

  constructor(
    private readonly ts: typeof TypeScript,
    private readonly options: TypeScript.CompilerOptions,
  ) {}

  compile(path: string, source: string, format: 'commonjs' | 'module'): string {
    const key = `${path}\0${format}\0${source}`;
    if (this.last?.key === key) return this.last.code;
    const { ts } = this;
    const compilerOptions = this.optionsFor(format);
    // The file is compiled under a .ts name, since an extension such as .cts would override the module format asked
    // for.
    const fileName = path.replace(TYPESCRIPT_FILE, '.ts');
    const output = ts.transpileModule(source, { fileName, compilerOptions, reportDiagnostics: true });
    // A diagnostic without a file is about the compiler's options. It is ignored, since Lockstep has changed some of
    // them.
    const mistake = output.diagnostics?.find(({ file }) => file);
    if (mistake) {
      const { line } = mistake.file!.getLineAndCharacterOfPosition(mistake.start!);
      throw new SyntaxError(`${path}:${line + 1}: ${ts.flattenDiagnosticMessageText(mistake.messageText, ' ')}`);
    }
    keepSourceMap(path, output.sourceMapText!);
    this.last = { key, code: output.outputText.replace(/\/\/# sourceMappingURL=.*\s*$/, '') };
    return this.last.code;
  }

  /** The project's file that an import means, by `paths` and `baseUrl`. Gives nothing for a package. */
  resolve(name: string, from: string): string | undefined {
    const { ts } = this;
    const { module = ts.ModuleKind.CommonJS } = this.options;
    const { resolvedModule: found } = ts.resolveModuleName(name, from, { ...this.options, module }, ts.sys);
    const isSource = found && !found.isExternalLibraryImport && !found.extension.startsWith('.d.');
    return isSource ? found.resolvedFileName : undefined;
  }

  /** Keeps the project's options that affect what the code means, and overrides those for the form of the output. */
  private optionsFor(format: 'commonjs' | 'module'): TypeScript.CompilerOptions {
    const { ModuleKind, ScriptTarget } = this.ts;
    const { module = ModuleKind.CommonJS, target = ScriptTarget.ES2020 } = this.options;
    return {
      ...this.options,
      module: format === 'commonjs' ? ModuleKind.CommonJS : ModuleKind.ESNext,
      // In a real ES module, a default import of a CommonJS module gives its `module.exports`. This option does the
      // same.
      ...(module !== ModuleKind.CommonJS && { esModuleInterop: true }),
      // The target is at least ES2020. Compiling for a lower one can need type information, which transpiling a single
      // file lacks: for ES5, a `for…of` over a Map would become a loop that does nothing.
      target: Math.max(target, ScriptTarget.ES2020),
      ...{ sourceMap: true, inlineSourceMap: false, emitDeclarationOnly: false, importHelpers: false },
      ...(format === 'commonjs' && { verbatimModuleSyntax: false }),
    };
  }
}

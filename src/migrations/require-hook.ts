import { createRequire } from 'node:module';
import { extname } from 'node:path';
import { codeOf } from '../base/errors';
import { readText } from './text';
import { compilerFor, type ProjectCompiler } from './typescript';

type Hook = (module: NodeJS.Module, path: string) => unknown;
type Compilable = NodeJS.Module & { _compile(code: string, path: string, format: 'commonjs'): unknown };

const hooks = createRequire(__filename).extensions as Record<string, Hook | undefined>;
// Some versions of Node 22 have hooks of their own for TypeScript, which only strip its types.
const NODES_OWN = /^load[CM]?TS$/;
// Node always has the first three. Merely loading coffeescript sets hooks for the rest, which only throw.
const WITHOUT_MEANING = /^\.(?:js|json|node|(?:lit)?coffee|coffee\.md)$/;
const scriptHookAtStart = hooks['.js'];
let compilerOfFolder: ProjectCompiler | undefined;

function isProjects(extension: string): boolean {
  const hook = hooks[extension];
  return !WITHOUT_MEANING.test(extension) && !!hook && hook !== compileTypeScript && !NODES_OWN.test(hook.name);
}

/**
 * Whether ts-node, @babel/register or the like has a hook for the file. One for .js that was loaded before Lockstep
 * cannot be told from Node's own, but each of them adds an extension too.
 */
export function hasProjectsHook(path: string): boolean {
  const extension = extname(path);
  if (extension !== '.js') return isProjects(extension);
  return hooks['.js'] !== scriptHookAtStart || Object.keys(hooks).some(isProjects);
}

/**
 * Has Node's own `require` load TypeScript through the project's compiler, as ts-node would. Only so can a package find
 * such files, as sequelize-typescript finds its models. Gives false where `require` is not Node's, as under Jest.
 */
export function hookTypeScript(compiler?: ProjectCompiler): boolean {
  if (!scriptHookAtStart) return false;
  compilerOfFolder = compiler;
  for (const extension of ['.ts', '.cts']) if (!isProjects(extension)) hooks[extension] = compileTypeScript;
  return true;
}

function compileTypeScript(module: NodeJS.Module, path: string): unknown {
  // A hook that was loaded after ours calls ours to read the file, and compiles it by itself.
  const compiler = hooks[extname(path)] === compileTypeScript ? compilerFor(path, compilerOfFolder) : undefined;
  if (!compiler) return hooks['.js']!(module, path);
  const requireAsNode = module.require.bind(module);
  module.require = (name: string): unknown => requireAsNode(compiler.resolve(name, path) ?? name);
  return (module as Compilable)._compile(compiler.compile(path, readText(path).content, 'commonjs'), path, 'commonjs');
}

/** Whether `require` has failed because the hook left ES module syntax as it was, or checked the types. */
export function isBeyondHook(error: unknown): boolean {
  return (
    error instanceof SyntaxError ||
    /^ERR_(?:REQUIRE_|MODULE_NOT_FOUND)/.test(codeOf(error)) ||
    /diagnostic/.test(Object.keys(Object(error) as object).join())
  );
}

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
// A hook for one of these extensions does not show that the project has loaded a compiler. Node always has the first
// three, and merely loading coffeescript sets hooks for the rest, which only throw.
const WITHOUT_MEANING = /^\.(?:js|json|node|(?:lit)?coffee|coffee\.md)$/;
const scriptHookAtStart = hooks['.js'];
let compilerOfFolder: ProjectCompiler | undefined;

function isProjects(extension: string): boolean {
  const hook = hooks[extension];
  return !WITHOUT_MEANING.test(extension) && !!hook && hook !== compileTypeScript && !NODES_OWN.test(hook.name);
}

/**
 * Whether the project has loaded a require hook for the file, such as that of ts-node or @babel/register. A hook for
 * .js that was installed before Lockstep loaded cannot be told from Node's own. But such tools also register other
 * extensions, so a hook for any of those counts too.
 */
export function hasProjectsHook(path: string): boolean {
  const extension = extname(path);
  if (extension !== '.js') return isProjects(extension);
  return hooks['.js'] !== scriptHookAtStart || Object.keys(hooks).some(isProjects);
}

/**
 * Makes Node's own `require` load TypeScript through the project's compiler, as ts-node would. A package that requires
 * the project's files itself needs that, as sequelize-typescript does for models. Returns false if `require` is not
 * Node's, as under Jest.
 */
export function hookTypeScript(compiler?: ProjectCompiler): boolean {
  if (!scriptHookAtStart) return false;
  compilerOfFolder = compiler;
  for (const extension of ['.ts', '.cts']) if (!isProjects(extension)) hooks[extension] = compileTypeScript;
  return true;
}

function compileTypeScript(module: NodeJS.Module, path: string): unknown {
  // If another hook has replaced ours since, as one that a config file loads may, then that hook is the caller. It wants
  // only the file's text, and compiles the text itself.
  const compiler = hooks[extname(path)] === compileTypeScript ? compilerFor(path, compilerOfFolder) : undefined;
  if (!compiler) return hooks['.js']!(module, path);
  const requireAsNode = module.require.bind(module);
  module.require = (name: string): unknown => requireAsNode(compiler.resolve(name, path) ?? name);
  return (module as Compilable)._compile(compiler.compile(path, readText(path).content, 'commonjs'), path, 'commonjs');
}

/**
 * Whether `require` failed for a reason that jiti may get past: the hook left ES module syntax as it was, or it checked
 * the types and found errors.
 */
export function isBeyondHook(error: unknown): boolean {
  return (
    error instanceof SyntaxError ||
    /^ERR_(?:REQUIRE_|MODULE_NOT_FOUND)/.test(codeOf(error)) ||
    /diagnostic/.test(Object.keys(Object(error) as object).join())
  );
}

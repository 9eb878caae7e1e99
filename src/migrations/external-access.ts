import { isBuiltin } from 'node:module';
import { doubtfulGlobals } from './free-globals';
import { isHarmlessModule, MEMBERS_OF_CONNECTION_MANAGER } from './harmless';
import { isImport, Origins } from './origins';
import { calleeOf, nameOf, type Node, parentOf, type SyntaxTree } from './syntax-tree';

export const OWN_SEQUELIZE = 'may make a Sequelize of its own';
const COMPUTED_IMPORT = 'imports a module by a computed name';

/** What the code of one file shows about external access, without following its imports. */
export interface Access {
  /** The imports that are not known to be harmless, and so have to be followed. */
  imports: string[];
  /** Whether it imports anything but Node's modules, Sequelize, Umzug and Lockstep. A harmless package counts too. */
  importsOthers?: boolean;
  /** Whether it imports Sequelize, and so could export that class under another name. */
  hasSequelize?: boolean;
  /** Whether it creates an instance of a class that it imports from a helper. */
  usesHelperClass?: boolean;
  /** The first thing found that could reach the database unseen. */
  externalAccess?: string;
}

/**
 * Finds a file's external access by reading its code, since a `require` inside `up` must be known before `up` runs.
 * Whatever cannot be shown to be harmless counts as external access.
 */
export function accessOf(tree: SyntaxTree | undefined): Access {
  if (!tree) return { imports: [], externalAccess: 'has syntax that Lockstep cannot read' };
  const access: Access = { imports: [] };
  const origins = new Origins(tree);
  const globals = doubtfulGlobals(tree);
  const hasManager = tree.nodes.some((node) => nameOf(node) === 'connectionManager');

  const judgeImport = (node: Node): string | undefined => {
    const name = origins.importedBy(node);
    if (name === undefined) return COMPUTED_IMPORT;
    access.hasSequelize ||= name.startsWith('sequelize');
    access.importsOthers ||= !isBuiltin(name) && !/^(?:sequelize|sequelize-lockstep|umzug)$/.test(name);
    if (!isHarmlessModule(name)) access.imports.push(name);
    return undefined;
  };
  // Sequelize can go by any name, so a class is harmless only where it is known to come from elsewhere.
  const judgeClass = (node: Node): string | undefined => {
    const origin = origins.of(node);
    access.usesHelperClass ||= origin === 'helper';
    return origin === 'unknown' || origin === 'connection manager' ? OWN_SEQUELIZE : undefined;
  };
  const judge = (node: Node): string | undefined => {
    if (isImport(node)) return judgeImport(node);
    if (globals.has(node)) return nameOf(node) === 'require' ? COMPUTED_IMPORT : `uses ${nameOf(node)}`;
    // `process.getBuiltinModule` can load any of Node's modules. It is caught by its name, since the members of
    // `process` are checked only on the global, and not if `process` is imported.
    if (nameOf(node) === 'getBuiltinModule') return 'uses getBuiltinModule';
    if (hasManager && goesAroundPool(node, origins)) return 'opens a connection of its own';
    const made = classMadeBy(node);
    // The class in `new WebSocket()` is a global, and is reported by its name when the loop reaches that node.
    return made && !globals.has(made) ? judgeClass(made) : undefined;
  };

  // The loop goes on after a finding, because the caller looks for Sequelize 7 among all the imports.
  for (const node of tree.nodes) {
    const found = judge(node);
    access.externalAccess ??= found;
  }
  return access;
}

function classMadeBy(node: Node): Node | undefined {
  if (node.type === 'NewExpression') return node.callee;
  if (node.type !== 'CallExpression') return undefined;
  const callee = calleeOf(node);
  const isReflected = callee.type === 'MemberExpression' && nameOf(callee.object) === 'Reflect';
  return isReflected && nameOf(callee) === 'construct' ? node.arguments[0] : undefined;
}

function goesAroundPool(node: Node, origins: Origins): boolean {
  if (MEMBERS_OF_CONNECTION_MANAGER.has(nameOf(node))) return false;
  if (node.type === 'MemberExpression') return origins.of(node.object) === 'connection manager';
  const isTakenApart = node.type === 'Property' && parentOf(node).type === 'ObjectPattern';
  return isTakenApart && origins.givenTo(parentOf(node)) === 'connection manager';
}

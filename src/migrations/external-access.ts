import { isBuiltin } from 'node:module';
import { doubtfulGlobals } from './free-globals';
import { isHarmlessModule, MEMBERS_OF_CONNECTION_MANAGER } from './harmless';
import { isImport, Origins } from './origins';
import { calleeOf, nameOf, type Node, parentOf, type SyntaxTree } from './syntax-tree';

export const OWN_SEQUELIZE = 'may make a Sequelize of its own';
const COMPUTED_IMPORT = 'imports a module by a computed name';

/** What one file does, leaving aside its helpers. */
export interface Access {
  /** The modules that have to be looked into. */
  imports: string[];
  /** It imports more than Node's modules and what Lockstep gives it, be that harmless. */
  importsOthers?: boolean;
  /** It could hand Sequelize on, under another name. */
  hasSequelize?: boolean;
  /** It makes an instance of a helper's class. */
  usesHelperClass?: boolean;
  /** The first thing found that could reach the database unseen. */
  externalAccess?: string;
}

/** Reads the code, because a `require` inside `up` must be known before `up` runs. Any doubt is external access. */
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
    // `process` can also be imported, and then its members are not checked.
    if (nameOf(node) === 'getBuiltinModule') return 'uses getBuiltinModule';
    if (hasManager && goesAroundPool(node, origins)) return 'opens a connection of its own';
    const made = classMadeBy(node);
    // A global is reported by its name, when its own turn comes.
    return made && !globals.has(made) ? judgeClass(made) : undefined;
  };

  // It goes on after a finding, because the caller looks for Sequelize 7 among all the imports.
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

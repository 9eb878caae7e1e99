/** The advisory lock under which a database's extensions are made, for whichever tenant needs them first. */
export const EXTENSIONS_LOCK = '1819239275, 1702392933';

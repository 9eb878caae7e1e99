export function isMariadb(version: string): boolean {
  return version.includes('MariaDB');
}

export function isMysql8OrLater(version: string): boolean {
  return !isMariadb(version) && parseInt(version) >= 8;
}

// Lets "rbacctl parity" test your own helper: node adapter.js MODULE [EXPORT]
//
// The helper lives in a child process that answers on descriptor 3, so that nothing it prints can corrupt the protocol.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";

/** The helper's own tsconfig.json holds its path aliases, such as "@/lib". */
function nearestTsconfig(path: string): string | undefined {
  const folder = dirname(path);
  if (folder === path) return undefined;
  const file = join(folder, "tsconfig.json");
  return existsSync(file) ? file : nearestTsconfig(folder);
}

const [path, name = "checkPermission", ...extra] = process.argv.slice(2);
if (!path || extra.length > 0 || !existsSync(path)) {
  console.error("usage: node adapter.js MODULE [EXPORT], where MODULE is a .ts or .js file that exists");
  process.exit(2);
}

const host = fileURLToPath(new URL("adapter-host.js", import.meta.url));
const child = spawn(process.execPath, ["--import", import.meta.resolve("tsx"), host, resolve(path), name], {
  stdio: ["inherit", "pipe", "inherit", "pipe"],
  env: { TSX_TSCONFIG_PATH: nearestTsconfig(resolve(path)), ...process.env },
});
createInterface(child.stdio[3] as Readable).on("line", (line) => process.stdout.write(`${line}\n`));
createInterface(child.stdout as Readable).on("line", (line) => {
  (line.startsWith("AUDIT {") ? process.stdout : process.stderr).write(`${line}\n`);
});
process.on("SIGTERM", () => child.kill());
child.on("close", (code) => {
  process.exitCode = code ?? 1;
});

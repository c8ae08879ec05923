// Runs server-everything on one address. Usage: everything.ts HOST:PORT
// By itself it listens on every interface, and one of its tools prints the environment.
import { Server } from "node:net";

const [host, port] = (process.argv[2] ?? "").split(":");
process.env.PORT = port;

const listen = Server.prototype.listen;
Server.prototype.listen = function (this: Server) {
  return listen.call(this, { host, port: Number(port) });
};

await import(import.meta.resolve("@modelcontextprotocol/server-everything/dist/transports/streamableHttp.js"));

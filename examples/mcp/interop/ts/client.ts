// Visits each server with the TypeScript SDK, and prints a report of each. Usage: client.ts ISSUER ID SECRET URL...
import { ClientCredentialsProvider } from "@modelcontextprotocol/sdk/client/auth-extensions.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport, StreamableHTTPError } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { CallToolResultSchema } from "@modelcontextprotocol/sdk/types.js";

const [expectedIssuer, clientId = "", clientSecret = "", ...urls] = process.argv.slice(2);

async function call(client: Client, name: string, args: Record<string, unknown>): Promise<string> {
  try {
    const result = CallToolResultSchema.parse(await client.callTool({ name, arguments: args }));
    return result.content.map((part) => (part.type === "text" ? part.text : "")).join("");
  } catch (error) {
    return error instanceof StreamableHTTPError ? `StreamableHTTPError ${error.code}: ${error.message}` : String(error);
  }
}

async function visit(url: string) {
  const authProvider = new ClientCredentialsProvider({ clientId, clientSecret, expectedIssuer });
  const transport = new StreamableHTTPClientTransport(new URL(url), { authProvider });
  const client = new Client({ name: "typescript", version: "1" });
  await client.connect(transport);
  const report = {
    revision: transport.protocolVersion,
    tools: (await client.listTools()).tools.map((tool) => tool.name),
    before: await call(client, "echo", { message: "before" }),
    refusal: await call(client, "get-sum", { a: 1, b: 2 }),
    after: await call(client, "echo", { message: "after" }),
  };
  await transport.terminateSession();
  await client.close();
  return report;
}

console.log(JSON.stringify(await Promise.all(urls.map(visit))));

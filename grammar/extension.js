// Starts `epi lsp` in VS Code. Highlighting needs none of this.
const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const server = { command: workspace.getConfiguration("epilang").get("path"), args: ["lsp"] };
  client = new LanguageClient("epilang", server, { documentSelector: [{ language: "epi" }] });
  return client.start();
};

exports.deactivate = () => client?.stop();

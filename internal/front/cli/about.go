package cli

import (
	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase/internal/front/cmdline"
)

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  hibase-cli version",
		Args:    cmdline.Args(),
		RunE:    func(*cobra.Command, []string) error { return a.say("hibase-cli %s", cmdline.Version()) },
	}
}

// completionCommand replaces cobra's, which accepts any shell's name in silence.
func (a *app) completionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print a completion script for bash, zsh, fish or powershell",
		Example: `  source <(hibase-cli completion bash)
  hibase-cli completion zsh > "${fpath[1]}/_hibase-cli"
  hibase-cli completion fish > ~/.config/fish/completions/hibase-cli.fish`,
		Args:      cmdline.Args("SHELL"),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(command *cobra.Command, args []string) error {
			switch root := command.Root(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(a.stdout, true)
			case "zsh":
				return root.GenZshCompletion(a.stdout)
			case "fish":
				return root.GenFishCompletion(a.stdout, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(a.stdout)
			}

			return cmdline.Usagef("unknown shell %q; choose bash, zsh, fish or powershell", args[0])
		},
	}
}

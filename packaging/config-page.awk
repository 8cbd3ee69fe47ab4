# Turns the commented inkwald.toml into inkwald.toml(5), so that each setting is described once.
#
# The file is made of paragraphs. "## Title" is a heading, "# text" is prose, and any other line,
# with or without a "#", is a setting that the prose above it describes.

function roff(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    return "\\&" text
}

BEGIN {
    RS = ""
    FS = "\n"
    print ".TH INKWALD.TOML 5 \"\" \"inkwal " version "\""
    print ".SH NAME\ninkwald.toml \\- settings of the inkwal daemon"
    print ".SH SYNOPSIS\n/etc/inkwal/inkwald.toml"
    print ".SH DESCRIPTION"
}

/^## / {
    print ".SH " toupper(substr($1, 4))
    next
}

{
    prose = settings = ""
    for (i = 1; i <= NF; i++) {
        if (sub(/^# /, "", $i)) {
            prose = prose roff($i) "\n"
        } else {
            sub(/^#/, "", $i)
            settings = settings (settings ? ".TQ" : ".TP") "\n\\fB" roff($i) "\\fR\n"
        }
    }
    printf "%s%s", (settings ? settings : ".PP\n"), prose
}

END {
    print ".SH SEE ALSO\n.BR inkwald (1),\n.BR inkwal (1)"
}
